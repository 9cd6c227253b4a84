"""Phrase-based translation: learning a model from sentence pairs, and translating with it.

Start with `training.learn_model`, which calls the parts in turn. For translating, start with `segments/engine.py`.
"""
