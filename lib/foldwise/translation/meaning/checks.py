"""The last check of whole translations: which of their words are omitted or invented."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, Ragged, take
from foldwise.translation.meaning.costs import surprise_and_firmness
from foldwise.translation.meaning.traces import Excuses, Traces, gaps_of_sentences

FIRM_ENOUGH = 0.5  # a gap that is this firm fails the check
REPAIR_MARGIN = 2.0  # in nats: a repair may have so much more surprise than the translation that it replaces


class Gap(NamedTuple):
    """A word without a trace on the other side."""

    is_omission: bool  # or else it is an invention
    position: int  # among the model's words of the source, or else of the translation
    word: int  # its id
    surprise: float  # in nats
    is_firm: bool


def _add_gaps(gaps: list[list[Gap]], is_omission: bool, first: Int64Array, rates: Array, words: Array) -> None:
    places = np.flatnonzero(rates)
    rows = np.searchsorted(first, places, "right") - 1
    surprises, firmnesses = surprise_and_firmness(np.arange(len(places) + 1), rates[places])
    columns = (rows, places - first[rows], words[places], surprises, firmnesses >= FIRM_ENOUGH)
    for row, *fields in zip(*(column.tolist() for column in columns), strict=True):
        gaps[row].append(Gap(is_omission, *fields))


def find_gaps(traces: Traces, sentences: Ragged, excuses: Excuses, numbers: Array, targets: Ragged) -> list[list[Gap]]:
    """Return the gaps of each target, which translates the sentence that `numbers` gives."""
    rates = gaps_of_sentences(traces, sentences, targets, excuses, numbers)
    gaps: list[list[Gap]] = [[] for _ in numbers]
    _add_gaps(gaps, True, rates.first_source, rates.omitted, take(sentences, numbers).items)
    _add_gaps(gaps, False, rates.first_target, rates.invented, targets.items)
    return gaps


def firm_gaps(gaps: Sequence[Gap]) -> set[tuple[bool, int]]:
    """Return them in a form that can be compared between translations."""
    return {(gap.is_omission, gap.word) for gap in gaps if gap.is_firm}


def is_as_faithful(gaps: Sequence[Gap], than: Sequence[Gap]) -> bool:
    """Return whether a translation breaks no firm demand that another one meets, and not many more of the others."""
    added_surprise = sum(gap.surprise for gap in gaps) - sum(gap.surprise for gap in than)
    return firm_gaps(gaps) <= firm_gaps(than) and added_surprise <= REPAIR_MARGIN
