"""The search for a sentence's best translation.

Start with `translator.py`, which takes text. Below it, `text.py` makes word ids, `options.py` looks up their phrases,
`search.py` combines those, and `nbest.py` reads off the results. `stages.py` does the same on Spark.
"""
