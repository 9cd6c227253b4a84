"""N-gram language models, of words and of word classes.

`table.py` is a model as the decoder queries it. `stages.estimate_ngrams` learns one, by the formulas of
`kneser_ney.py`, and `arpa.py` exchanges it with other programs.
"""
