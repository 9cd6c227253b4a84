"""Formats, encodings, tokenising, cleaning, vocabularies and folds."""
