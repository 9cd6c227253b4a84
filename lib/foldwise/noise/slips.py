"""Noticing that one side of a corpus has slipped by a line or two, from the lengths alone. So any size will do."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view

from foldwise.noise.stems import SIDES

WINDOW = 12  # lines
OFFSETS = (-3, -2, -1, 1, 2, 3)
LENGTH_SLACK = 5  # characters
POOR_FIT = 0.35  # the mean difference between the logarithms of the lengths, from which lines do not look parallel
BETTER_FIT = 0.35  # they have slipped if an offset leaves at most this share of it


def first_slip(pairs: pa.Table) -> int | None:
    """Return a row near which the lengths begin to fit those of other lines far better than their own."""
    margin = max(OFFSETS)
    if len(pairs) < WINDOW + 2 * margin:
        return None
    source, target = (np.log(pc.utf8_length(pairs[side]).to_numpy() + LENGTH_SLACK) for side in SIDES)
    target -= target.mean() - source.mean()

    def misfit(offset: int) -> np.ndarray:
        differences = np.abs(source - np.roll(target, offset))[margin:-margin]
        return np.asarray(sliding_window_view(differences, WINDOW).mean(axis=1))

    own = misfit(0)
    has_slipped = (own > POOR_FIT) & (np.min([misfit(offset) for offset in OFFSETS], axis=0) < BETTER_FIT * own)
    return int(np.argmax(has_slipped)) + margin if has_slipped.any() else None
