"""Monotone translation (Shen 2011): labelling words with patterns of adjacent words and their labels."""
