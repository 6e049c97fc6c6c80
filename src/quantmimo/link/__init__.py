"""The physical link: channels, ADCs, hardware impairments and the Design type."""
