"""Which pairs of a corpus an earlier model has not seen, and whether it is enough to add those."""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, KeyArray
from foldwise.arrays.keys import number
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.corpus.mending import Noise
from foldwise.corpus.stages import Corpus
from foldwise.files.manifest import Fingerprint
from foldwise.settings import flag
from foldwise.thresholds import LARGEST_INCREMENT
from foldwise.translation.model.data import KeyedPairs, data_pairs, has_data, keyed, keyed_training_pairs, take_keyed
from foldwise.translation.model.folder import System
from foldwise.translation.training.description import stored_settings
from foldwise.translation.training.runner import Training


class Additions(NamedTuple):
    previous: System
    old: Blocks[KeyedPairs]  # as that model keeps them: in its words, and with their links
    new: Blocks[KeyedPairs]  # in the corpus's words
    new_count: int


class NeedsFullTraining(Exception):
    """Its message says why."""


def _dev_content(inputs: list[Fingerprint]) -> list[Any]:
    return [file.get("sha256") for file in inputs if file["role"].startswith("dev_")]


def _check_is_reusable(training: Training, corpus: Corpus, inputs: list[Fingerprint], previous: System) -> None:
    if not has_data(previous):
        raise NeedsFullTraining("the current version does not hold its training pairs")
    before = previous.manifest.settings
    changed = [name for name, value in stored_settings(training, corpus).items() if before.get(name) != value]
    if changed:
        raise NeedsFullTraining(f"the current version was trained with another {', '.join(map(flag, changed))}")
    if _dev_content(inputs) != _dev_content(previous.manifest.inputs):
        raise NeedsFullTraining("the dev set has changed, so the weights must be tuned again")


def _count_keys(old: KeyedPairs, current: KeyedPairs, noise: Noise | None = None) -> list[Tally]:
    """Count how often the model has each pair, and how often the corpus has.

    Added pairs tip a few old ones into being judged noise. Those have not been removed, so they count as present.
    """
    noise_keys = [noise.pair_keys] if noise else []
    keys, places = number(np.concatenate([old.pair_keys, current.pair_keys, *noise_keys]))
    counts = (np.bincount(part, minlength=len(keys)) for part in np.split(places, [len(old.pair_keys)]))
    return [Tally(keys, tuple(counts))]


def _missing_from(side: int, keys: KeyArray, tallies: list[Tally], totals: list[Totals]) -> BoolArray:
    """Tell which of a block's keys the model (side 0) or the corpus (side 1) lacks."""
    return totals[0].sums[side][np.searchsorted(tallies[0].keys, keys)] == 0


def _compare(
    old: KeyedPairs, current: KeyedPairs, tallies: list[Tally], totals: list[Totals]
) -> tuple[KeyedPairs, Array]:
    """Return a block's new pairs, and its numbers of pairs that are new, that are gone, and that have no key."""
    is_new = _missing_from(0, current.pair_keys, tallies, totals)
    is_gone = _missing_from(1, old.pair_keys, tallies, totals)
    counts = np.array([np.count_nonzero(rows) for rows in (is_new, is_gone, old.pair_keys == 0)])
    return take_keyed(current, np.flatnonzero(is_new)), counts


def find_additions(training: Training, corpus: Corpus, inputs: list[Fingerprint], previous: System) -> Additions:
    """Raise NeedsFullTraining unless pairs have only been added, and not too many. A further copy is no addition."""
    _check_is_reusable(training, corpus, inputs, previous)
    old = keyed_training_pairs(training.run, previous, corpus.bitext.count).cache()
    current = corpus.bitext.map(keyed, corpus.text).cache()
    tallies = old.map(_count_keys, current, *([corpus.noise] if corpus.noise else []))
    compared = old.map(_compare, current, tallies, all_reduce(tallies)).cache()
    added, gone, without_key = np.sum(compared.map(lambda block: block[1]).collect(), axis=0).tolist()
    if without_key:
        raise NeedsFullTraining("the current version is from an earlier release, which kept too little of its pairs")
    if gone:
        raise NeedsFullTraining(f"{gone:,} of the current version's pairs have been changed or removed")
    added_before = previous.manifest.counts.get("added_pairs", 0)
    trained_in_full = data_pairs(previous) - added_before
    if added_before + added > LARGEST_INCREMENT * trained_in_full:
        raise NeedsFullTraining(
            f"{added_before + added:,} pairs have been added to the {trained_in_full:,} of the last full training, "
            f"which is more than {LARGEST_INCREMENT:.0%}"
        )
    return Additions(previous, old, compared.map(lambda block: block[0]), added)
