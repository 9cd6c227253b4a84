"""Phrase-based translation: learning a model from sentence pairs, and translating with it.

Start with `learn_model` in `training/pipeline.py`, which calls the parts in turn. For translating, start with
`segments/engine.py`.
"""
