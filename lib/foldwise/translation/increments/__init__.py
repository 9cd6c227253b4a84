"""Adding pairs to a trained model, at a cost that follows those pairs more than the corpus.

`additions.py` finds the new pairs, without preparing the old ones again (`novelties.py`). `learning.py` makes the next
model of them.
"""
