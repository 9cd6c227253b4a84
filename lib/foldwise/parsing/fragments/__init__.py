"""Learning the fragments of a treebank, and their weights.

Start with `stages.py`. It finds the fragments (`growing.py`), counts their uses in derivations (`forests.py`), weighs
them (`estimators.py`), and turns them into the parser's rules (`reduction.py`).
"""
