"""Finding the pairs of a corpus that are not translations, with no evidence but the rest of it. Start at `stages.py`.

docs/input.md describes the method. `mojibake.py` and `slips.py` stand apart: they need no evidence.
"""
