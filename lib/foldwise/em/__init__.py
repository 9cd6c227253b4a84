"""Cross-Validated EM, for any kind of fragment.

A model describes the derivations of its examples as the `Forests` of `forests.py`. `stages.estimate` then finds the
fragments' weights.
"""
