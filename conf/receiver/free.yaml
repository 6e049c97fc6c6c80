name: free # Any real combiner.
phase_bits: null
connection: null
