"""A store: a folder of numbered models, of which one is current.

`pointer.py` is all that a reader needs. `store.py` adds, switches and removes versions.
"""
