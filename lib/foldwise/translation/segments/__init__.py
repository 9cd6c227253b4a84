"""The one way from a text to its translation, which `translate`, `Translator`, n-best lists and Spark all take.

Start with `engine.py`, which has its three stages. To prepare, `sentence.py` sets the markup aside and `rules.py` says
what must stay together. To decode, `searching.py` runs the search. To render, `rendering.py` puts the markup back, and
the engine checks the result. `stages.py` runs it all on Spark.
"""
