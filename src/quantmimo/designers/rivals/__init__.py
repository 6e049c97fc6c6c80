"""The classical hybrid combiners of the literature, each on a batch of complex channels."""
