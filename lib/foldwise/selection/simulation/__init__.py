"""Comparing ways to choose sentences, with hidden references in the translator's place.

Start with `experiment.py`. `drawing.py` samples its corpus, and `curves.py` writes its results.
"""
