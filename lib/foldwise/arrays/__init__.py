"""Flat NumPy arrays and the numba kernels on them: the ground that everything else stands on.

Start with `flat.py`, whose `Ragged` stores a list of lists as two arrays. `jit.py` has the decorators that make a
function a kernel. `keys.py` turns sequences into 64-bit hashes, and `tally.py` adds up counts under such keys.
"""
