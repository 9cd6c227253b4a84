"""From documents and their translations to sentence pairs.

Start at `stages.py`. `partners.py` says which file translates which, `reading.py` gives their sentences, `beads/`
aligns them, and `writing.py` writes the corpus.
"""
