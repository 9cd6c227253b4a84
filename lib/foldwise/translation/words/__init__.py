"""Giving a model better words than the tokens of its text.

`compounds.py` and `subwords.py` cut rare words into commoner parts. `units.py` joins the characters of scripts that
have no spaces. `../training/wording.py` chooses among them.
"""
