"""Applying a model to a large input, so that the driver need not carry the text.

`inputs.py` lists files without fetching them, and `pieces.py` cuts them. In `parts.py`, tasks turn each piece into a
part of the output, which outlasts a kill. `models.py` is for input that the driver has to read itself.
"""
