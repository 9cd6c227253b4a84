"""Choosing sentences: those that cover a text, or those that people should translate next (Haffari 2009).

Start with `strategies.py`, where each way to choose is one function. `picking.py` makes a batch by one of them.
"""
