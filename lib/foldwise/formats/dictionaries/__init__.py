"""Dictionaries: the formats that lexicographers keep them in, and how an entry lists its senses (`senses.py`)."""
