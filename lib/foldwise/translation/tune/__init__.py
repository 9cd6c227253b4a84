"""Tuning: finding the weights of the log-linear model under which a dev set is translated best.

Start with `tuning.tune`. It collects translations in a pool (`pool.py`), and hands that to an optimiser.
`dev.py` says what is optimised, and `holdout.py` finds a dev set for a user who has none.
"""
