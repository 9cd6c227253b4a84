"""Apps' strings, each under a key. A module here parses its format into the tree that `entries.py` describes."""
