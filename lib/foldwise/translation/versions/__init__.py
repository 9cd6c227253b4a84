"""A store: a folder of numbered models, of which one is current.

A reader needs only `pointer.py`, and `following.py` to keep up. `store.py` adds, switches and removes versions.
"""
