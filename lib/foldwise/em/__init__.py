"""Forests, inside-outside, and the CV-EM loop that every fragment model uses."""
