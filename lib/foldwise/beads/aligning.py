"""Aligning the sentences of two texts, and learning from the result how to align them better (Moore 2002)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, join
from foldwise.beads.anchors import Scorer, stretches
from foldwise.beads.lexicon import NO_LEXICON, Lexicon, learn_lexicon
from foldwise.beads.scores import SHAPES, Stretch, side_of
from foldwise.beads.search import Beads, best_beads, step_priors
from foldwise.beads.words import Text

# Each sentence beyond one on a side makes a shape rarer.
_SHAPE_WEIGHTS = 0.1 ** (SHAPES.sum(axis=1) - 2.0)
SHAPE_PRIORS = _SHAPE_WEIGHTS / _SHAPE_WEIGHTS.sum()
VARIANCE = 3.5
PRIOR_PAIRS = 100  # as how many pairs those defaults count
MEDIAN_SQUARE = 0.528  # of the Student's t that differences in length follow
LEAST_PROBABILITY = 0.5  # of a pair that is learnt from
SIMILAR_COUNTS = 1.25  # if one text has more sentences than so many times the other's, a passage is probably missing


class Knowledge(NamedTuple):
    """What is known of a pair of languages, and of their translator's habits."""

    lexicon: Lexicon = NO_LEXICON
    length_ratio: float | None = None  # of the target to the source; by default, as the two texts suggest
    variance: float = VARIANCE
    shape_priors: Float64Array = SHAPE_PRIORS


class Pair(NamedTuple):
    source: str
    target: str
    probability: float
    shape: int  # an index into SHAPES


def _guess_length_ratio(source: Text, target: Text) -> float:
    counts = sorted([len(source.characters), len(target.characters)])
    if counts[1] <= SIMILAR_COUNTS * counts[0] + 2:
        return float(target.characters.sum() / source.characters.sum())
    return float(target.characters.mean() / source.characters.mean())


def align(source: Text, target: Text, knowledge: Knowledge) -> Beads:
    """Return the beads that have sentences on both sides, in order."""
    rows = Stretch(0, len(source.characters))
    columns = Stretch(0, len(target.characters))
    if not (rows.size and columns.size):
        nothing = np.zeros(0, np.int64)
        return Beads(nothing, nothing, nothing, np.zeros(0))
    scale = math.sqrt(knowledge.length_ratio or _guess_length_ratio(source, target))
    scorer = Scorer(
        source=side_of(source, target, knowledge.lexicon, scale),
        target=side_of(target, source, knowledge.lexicon.reversed(), 1 / scale),
        variance=knowledge.variance,
        priors=step_priors(knowledge.shape_priors),
    )
    parts = []
    for own_rows, own_columns in stretches(scorer, rows, columns):
        row, column, shape, probability = best_beads(scorer.scores(own_rows, own_columns), scorer.priors)
        parts.append(Beads(own_rows.start + row, own_columns.start + column, shape, probability))
    return join(parts)


def pairs_of(beads: Beads, source: Sequence[str], target: Sequence[str]) -> list[Pair]:
    """Spell the beads out. Several sentences on a side are joined by a space."""
    sources = (" ".join(source[start:end]) for start, end in zip(beads.source_start, beads.source_end, strict=True))
    targets = (" ".join(target[start:end]) for start, end in zip(beads.target_start, beads.target_end, strict=True))
    return list(map(Pair, sources, targets, beads.probability.tolist(), beads.shape.tolist()))


def learn(pairs: Sequence[Pair], dictionary: Lexicon = NO_LEXICON) -> Knowledge:
    """Estimate everything from the likely ones among some pairs. One that is repeated counts once."""
    shape_of = {(pair.source, pair.target): pair.shape for pair in pairs if pair.probability >= LEAST_PROBABILITY}
    if not shape_of:
        return Knowledge(dictionary)
    source, target = np.array([[max(1, len("".join(side.split()))) for side in sides] for sides in shape_of]).T
    ratio = target.sum() / source.sum()
    source = source * math.sqrt(ratio)
    target = target / math.sqrt(ratio)
    variance = np.median((source - target) ** 2 / ((source + target) / 2)) / MEDIAN_SQUARE
    shape_counts = np.bincount(list(shape_of.values()), minlength=len(SHAPES))
    total = len(shape_of) + PRIOR_PAIRS
    return Knowledge(
        lexicon=join([dictionary, learn_lexicon(list(shape_of))]),
        length_ratio=float(ratio),
        variance=float(len(shape_of) * variance + PRIOR_PAIRS * VARIANCE) / total,
        shape_priors=(shape_counts + PRIOR_PAIRS * SHAPE_PRIORS) / total,
    )
