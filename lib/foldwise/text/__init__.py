"""One sentence at a time: cutting it into tokens, and putting tokens together again. Nothing here opens a file.

Start with `tokenizer.py`. `spacing.py` is its inverse.
"""
