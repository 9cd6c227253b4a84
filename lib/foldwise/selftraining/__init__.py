"""Letting a translation model learn from its own translations, or from those of other models (Haffari 2009).

Start with `rounds.self_train`. `pools.py` holds the untranslated text, `stages.py` chooses among its translations, and
`adapting.py` makes a new model that has learnt from them.
"""
