"""Phrase pairs, their lattices, and the phrase and reordering tables."""
