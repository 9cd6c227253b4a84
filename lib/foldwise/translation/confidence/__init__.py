"""How sure a translation is: the chrF that it can be expected to have, lowered for each check that it fails.

`standing` compares the search's best translation with its next best. `signals` measures a finished translation, and
`estimate` weighs the signals, with coefficients from `fitting`. `doubts` puts the failed checks into words.
"""
