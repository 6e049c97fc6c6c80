# The paper's networks, with its low, middle and high SNR sub-policies.
defaults: [default, _self_]
name: banded
constellation_widths: [192, 384]
receiver_widths: [192, 384]
band_edges_db: [0, 10]
