"""From a translation's signals and doubts to its confidence."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from foldwise.translation.confidence.signals import Signals

BIAS = "bias"  # its name among a model's coefficients. The others have those of the signals.
HIGHEST = 0.99  # only an exact match has more
# That of a match with the same words, whose markup, case, numbers or placeholders were exchanged. It is about their
# mean chrF on the catalogs' dev set.
ADAPTED = 0.87


class Coefficients(NamedTuple):
    """Those of a logistic regression."""

    bias: float
    slopes: Signals

    def named(self) -> dict[str, float]:
        return {BIAS: self.bias, **self.slopes._asdict()}

    def expected_chrf(self, signals: Signals) -> float:
        log_odds = self.bias + sum(map(operator.mul, self.slopes, signals))
        return HIGHEST * (1 + math.tanh(log_odds / 2)) / 2  # the logistic function, in a form that cannot overflow


# For a model that has none. They were fitted on the dev sets of five language pairs together, without the score and the
# margin, whose scale is that of a model's weights.
BUILT_IN = Coefficients(
    bias=-2.0,
    slopes=Signals(
        score=0.0,
        margin=0.0,
        agreement=2.84,
        lexical=1.54,
        fluency=0.53,
        omitted=-1.31,
        invented=-1.04,
        unknown=-0.98,
        match_rate=0.04,
        from_matches=0.42,
        repaired=0.26,
        length=-0.16,
        word_length=0.0,
    ),
)


def coefficients_from(named: Mapping[str, float]) -> Coefficients:
    """Return a model's coefficients, or the built-in ones unless it has a number for just these signals."""
    if named.keys() != {BIAS, *Signals._fields} or not all(map(math.isfinite, named.values())):
        return BUILT_IN
    return Coefficients(named[BIAS], Signals(*(named[name] for name in Signals._fields)))


def lowered(confidence: float, doubt_count: int) -> float:
    """One doubt leaves a half, and two leave a third. This is not fitted, since chrF hardly minds a lost "not"."""
    return confidence / (1 + doubt_count)


class SentenceConfidence(NamedTuple):
    words: int
    confidence: float
    doubt_count: int


def combined(sentences: Sequence[SentenceConfidence]) -> float:
    """Return a text's confidence: the mean by words, except that a doubt lowers the whole, however long that is."""
    words = sum(sentence.words for sentence in sentences)
    if not words:
        return 1.0
    undoubted = sum(sentence.words * sentence.confidence * (1 + sentence.doubt_count) for sentence in sentences)
    return lowered(undoubted / words, sum(sentence.doubt_count for sentence in sentences))
