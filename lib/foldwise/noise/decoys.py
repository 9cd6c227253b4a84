"""Pairs that are known to be wrong, made from a sample of the corpus."""

import numpy as np
import pyarrow as pa

from foldwise.arrays.keys import hash_columns
from foldwise.noise.stems import SIDES

MOST_SPLICED = 3000


def _spliced(own: str, other: str, keeps_start: bool) -> str:
    first, second = (text.split(" ") for text in ((own, other) if keeps_start else (other, own)))
    return " ".join(first[: (len(first) + 1) // 2] + second[len(second) // 2 :])


def decoys_of(sample: pa.Table) -> pa.Table:
    """Return sources with another pair's target, and then pairs with half of one side from another (`is_spliced`)."""
    shuffled = sample.take(np.argsort(hash_columns(sample["line"].to_numpy(), seed=1))).select(SIDES)
    pairs = shuffled.to_pylist()
    neighbours = list(zip(pairs, pairs[1:] + pairs[:1], strict=True))
    rows = [{"source": pair["source"], "target": other["target"], "is_spliced": False} for pair, other in neighbours]
    for turn, (pair, other) in enumerate(neighbours[:MOST_SPLICED]):
        side = SIDES[turn % 2]
        rows.append(pair | {side: _spliced(pair[side], other[side], turn % 4 < 2), "is_spliced": True})
    return pa.Table.from_pylist(rows, shuffled.schema.append(pa.field("is_spliced", pa.bool_())))
