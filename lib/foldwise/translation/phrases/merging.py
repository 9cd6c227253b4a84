"""Several phrase tables as one."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import join
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.scoring import is_probability
from foldwise.translation.phrases.table import PhraseTable, pair_keys

MISSING = 1e-3  # each probability of a pair in a table that lacks it; its counts and flags add nothing


def union(parts: Sequence[PhraseTable], features: Sequence[Sequence[str]]) -> PhraseTable:
    """Return each pair once, with the score columns of all tables. The rest comes from the first table that has it."""
    if len(parts) == 1:
        return parts[0]
    width = max(part.reordering.shape[1] for part in parts)
    padded = [
        part._replace(
            scores=part.scores[:, :0],
            reordering=np.pad(part.reordering, ((0, 0), (0, width - part.reordering.shape[1])), constant_values=1),
        )
        for part in parts
    ]
    rows = join(padded)
    _, first, pair = np.unique(pair_keys(rows), return_index=True, return_inverse=True)
    columns = []
    places = np.split(pair, np.cumsum([len(part.keys) for part in parts])[:-1])
    for part, names, place in zip(parts, features, places, strict=True):
        absent = np.array([MISSING if is_probability(name) else 1 for name in names], np.float32)
        scores = np.tile(absent, (len(first), 1))
        scores[place] = part.scores
        columns.append(scores)
    return tables.take(rows, first)._replace(scores=np.hstack(columns))
