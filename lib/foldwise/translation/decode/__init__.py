"""The search for a sentence's best translation, in word ids. `../segments/` is what takes text.

Start with `decoder.py`. `text.py` makes its word ids, `options.py` looks up their phrases, `search.py` combines those
under any `guidance.py`, and `nbest.py` reads off the results.
"""
