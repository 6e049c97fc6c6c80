"""How each kind of design gets its rate. `choice.py` says which rater a design has."""
