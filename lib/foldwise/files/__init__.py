"""Reading and writing files, in any kind of storage.

Start with `storage.py`: jobs fetch their inputs through it, and replace their outputs whole. Text comes in through
`compression.py`, `encodings.py` and `lines.py`, in that order. `manifest.py` is what all stored models share.
"""
