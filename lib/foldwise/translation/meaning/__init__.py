"""Whether a translation says what its source says, judged by what the corpus shows.

Start with `traces.py`, which says what a trace is and finds the words that lack one. `learning.py` learns them from a
corpus, with `signs.py` and `runs.py`. `precedents.py` excuses what a fuzzy match's translator did too, and
`contrasts.py` insists on what differs from a close one.
"""
