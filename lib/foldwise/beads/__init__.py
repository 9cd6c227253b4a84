"""Sentence alignment, without Spark. A bead is some sentences of a text with those that translate them.

Start at `aligning.py`. `scores.py` says how good a bead is, `search.py` finds the best chain of beads, `anchors.py`
cuts a long text into stretches that can be searched whole, and `lexicon.py` learns which words translate which.
"""
