name: free # Any constellation and probabilities.
order: null
shaping: false
