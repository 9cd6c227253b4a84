"""How far a language pair reorders, as its links show."""

import numpy as np

from foldwise.arrays.flat import Int64Array, positions
from foldwise.corpus.bitext import Bitext
from foldwise.thresholds import HIGHEST_DISTORTION_LIMIT
from foldwise.translation.features.jumps import paths_of


def jump_histogram(block: Bitext) -> Int64Array:
    """Count the jumps from one linked target word to the next by their length, as the decoder measures it.

    The last bin has all that are longer than the highest distortion limit.
    """
    paths = paths_of(block)
    previous = np.where(positions(paths.first) > 0, np.roll(paths.items, 1), -1)
    jumps = np.abs(paths.items - previous - 1)
    last_bin = HIGHEST_DISTORTION_LIMIT + 1
    return np.bincount(np.minimum(jumps, last_bin), minlength=last_bin + 1)
