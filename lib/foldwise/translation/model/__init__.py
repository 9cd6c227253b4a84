"""A translation model, in memory and in its folder.

Start with `model.py`. `folder.py` writes and opens the arrays, `manifest.py` says what manifest.json holds, and
`layout.py` gives each feature its place in the vector of weights.
"""
