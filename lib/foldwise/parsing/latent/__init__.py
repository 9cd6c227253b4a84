"""Latent annotation (Matsuzaki, Miyao and Tsujii 2005): a second model of the trees that the fragments offer.

Each category is split into hidden states, which carry what lies too far apart for a fragment. `states.py` has the
model, `sums.py` its inside and outside pass, and `stages.py` learns it on Spark.
"""
