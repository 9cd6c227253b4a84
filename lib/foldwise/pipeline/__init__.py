"""Sequences of stages that several jobs, and the Python API, share."""
