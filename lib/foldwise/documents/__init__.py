"""Translating files and folders, with everything but their texts left as it was.

Start with `filling.py`. It asks a format for a file's chunks, has their texts translated, and writes the chunks.
`planning.py` decides each file's format, with `trees.py` for folders. `stages.py` does the filling in Spark's tasks.
`translator.py` has the public `Translator`.
"""
