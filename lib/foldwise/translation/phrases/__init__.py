"""The phrase table: which runs of words translate each other, and how reliably.

Start with `stages.py`, whose three steps are `extract`, `expect` and `tabulate`. `table.py` is their result.
"""
