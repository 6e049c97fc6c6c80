name: none # Set by the group.
