"""Data-Oriented Parsing: grammars of tree fragments, and parsing with them.

`trees/` reads and scores trees, and `fragments/` learns a grammar from them. For parsing, start with `parser.py`: it
runs a `coarse.py` pass, then a `fine.py` one, and lets `objectives.py` choose the tree, with the posteriors of a second
model from `latent/`.
"""
