"""How far a language pair reorders, as its links show."""

import numpy as np

from foldwise.arrays.flat import Int64Array, positions
from foldwise.corpus.bitext import Bitext
from foldwise.translation.features.jumps import paths_of

USUAL_LIMIT, HIGHEST_LIMIT = 6, 16


def jump_census(block: Bitext) -> Int64Array:
    """How many jumps from one linked target word to the next have each length, as the decoder measures it."""
    paths = paths_of(block)
    jumps = np.abs(paths.items - np.where(positions(paths.first) > 0, np.roll(paths.items, 1), -1) - 1)
    return np.bincount(np.minimum(jumps, HIGHEST_LIMIT + 1), minlength=HIGHEST_LIMIT + 2)
