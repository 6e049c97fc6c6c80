name: mimo
