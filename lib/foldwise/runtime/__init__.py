"""Spark set-up, blocks, paths and progress."""
