"""File formats: how to read pairs from each, and how to edit it in place. Each has one module.

Start with `common/registry.py`, which lists them. `reading.py` reads a corpus in batches, `whole.py` reads a small one
at once, and `keyed.py` pairs two files of an app's strings. `unsupported.py` recognises what would break if it were
translated line by line.
"""
