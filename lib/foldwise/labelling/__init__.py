"""Tagging and chunking, by patterns of adjacent words with their labels (Shen 2011).

Start with `stages.py` for learning, and with `labeller.py` for labelling. `joint.py` is the smallest model that uses
`em`; `conditional.py`, `backoff.py` and `search.py` are the default one.
"""
