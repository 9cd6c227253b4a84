"""Word alignment: which words of a sentence pair translate each other.

Start with `stages.align`. `models.py` has the mathematics for one sentence pair, `expectation.py` and
`maximisation.py` are the two halves of an EM iteration, and `symmetrise.py` merges the two directions.
"""
