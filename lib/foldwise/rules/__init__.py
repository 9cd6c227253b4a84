"""Decision lists, learnt from a few seeds and many unlabelled examples (Haffari 2009, chapter 3).

Start with `stages.bootstrap`. `algorithms.py`, `quotas.py` and `bayes.py` have the formulas of one round, and
`classifier.py` is the result.
"""
