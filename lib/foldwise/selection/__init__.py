"""Choosing sentences: by n-gram coverage, and by what a model would learn from their translations (Haffari 2009)."""
