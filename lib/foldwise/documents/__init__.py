"""A file's texts out, and their translations back in, with everything else left as it was.

Start with `filling.py`. It asks a format for a file's `chunks.py`, has their texts translated, and writes the chunks.
`planning.py` decides each file's format, with `trees.py` for folders and `structured.py` for what cannot be edited.
`inline.py` is shared by XLIFF and HTML. `translator.py` has the public `Translator`.
"""
