"""Cutting rare words into parts that the corpus has more often."""
