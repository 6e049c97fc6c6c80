"""The ways to design a link, each a `Designer` in a file of its own."""
