"""One text at a time: cutting it into sentences and tokens, and putting it together again. Nothing here opens a file.

Start with `tokenizer.py`, whose inverse is `spacing.py`. `markup.py` sets aside what is not words, `verbatim.py` says
what must not change, and `checks.py` whether it has.
"""
