# The 5G code, with a codeword for each user. Needs the sionna extra.
defaults: [uncoded, _self_]
name: ldpc
code_rate: 0.5 # From 0.2 to 0.95.
block_bits: 1024 # Of a codeword.
