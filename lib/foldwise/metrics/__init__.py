"""Scores of translated text, and tests of whether two scores differ by more than chance.

`scores.py` gives the figures that users see. `bleu.py` is a faster BLEU on word ids, for tuning.
"""
