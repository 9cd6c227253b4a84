"""The file formats that hold both sides of a corpus, with one module for each.

Start with `registry.py`, which recognises a file and calls its reader. Every reader yields the `Record` of
`records.py`. The formats that are tables find their two columns through `columns.py`.
"""
