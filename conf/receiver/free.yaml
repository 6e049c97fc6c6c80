# Any real combiner.
name: free # Set by the group.
phase_bits: null # With phase shifters: their resolution. null: any phase.
connection: null # With phase shifters: full, or partial for a subarray to each chain.
