"""Which pairs of a corpus an earlier model has not seen, and whether it is enough to add those."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import BoolArray
from foldwise.arrays.keys import distinct
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce_both
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.cleaning import TextBlock
from foldwise.corpus.intake import Intake
from foldwise.corpus.mending import Noise
from foldwise.corpus.record_keys import marked
from foldwise.corpus.stages import Corpus
from foldwise.files.manifest import Fingerprint
from foldwise.settings import flag
from foldwise.thresholds import LARGEST_INCREMENT
from foldwise.translation.increments.novelties import prepare_novelties
from foldwise.translation.model.data import (
    KeyedPairs,
    data_pairs,
    has_data,
    keyed,
    keyed_training_pairs,
    seen_records,
    take_keyed,
)
from foldwise.translation.model.folder import System
from foldwise.translation.training.description import stored_settings
from foldwise.translation.training.runner import Training

IN_MODEL, IN_CORPUS = range(2)


class Additions(NamedTuple):
    previous: System
    old: Blocks[KeyedPairs]  # as that model keeps them: in its words, and with their links
    corpus: Corpus  # of the records that it lacks, and a sample of the others
    new: Blocks[KeyedPairs]  # in that corpus's blocks and words
    new_count: int


class NeedsFullTraining(Exception):
    """Its message says why."""


def _dev_content(inputs: list[Fingerprint]) -> list[Any]:
    return [file.get("sha256") for file in inputs if file["role"].startswith("dev_")]


def _check_is_reusable(training: Training, intake: Intake, inputs: list[Fingerprint], previous: System) -> None:
    if not has_data(previous):
        raise NeedsFullTraining("the current version does not hold its training pairs")
    before = previous.manifest.settings
    changed = [name for name, value in stored_settings(training, intake.settings).items() if before.get(name) != value]
    if changed:
        raise NeedsFullTraining(f"the current version was trained with another {', '.join(map(flag, changed))}")
    if _dev_content(inputs) != _dev_content(previous.manifest.inputs):
        raise NeedsFullTraining("the dev set has changed, so the weights must be tuned again")


def _unlearnt(block: Bitext, text: TextBlock) -> KeyedPairs:
    return take_keyed(keyed(block, text), np.flatnonzero(~marked(text.pairs, "is_learnt")))


def _tally_of_model(old: KeyedPairs) -> list[Tally]:
    """A tally has two flags: whether the model has a pair, and whether the corpus's unlearnt records have."""
    keys = distinct(old.pair_keys)
    return [Tally(keys, unions=(np.ones(len(keys), np.int8), np.zeros(len(keys), np.int8)))]


def _tally_of_corpus(unlearnt: KeyedPairs, noise: Noise | None = None) -> list[Tally]:
    """An old pair that is now spelt otherwise may be judged noise. It has not been removed, so it counts as present."""
    keys = distinct(np.concatenate([unlearnt.pair_keys, *([noise.pair_keys] if noise else [])]))
    return [Tally(keys, unions=(np.zeros(len(keys), np.int8), np.ones(len(keys), np.int8)))]


def _is_missing(flag: int, pairs: KeyedPairs, tallies: list[Tally], totals: list[Totals]) -> BoolArray:
    return totals[0].unions[flag][np.searchsorted(tallies[0].keys, pairs.pair_keys)] == 0


def _new_pairs(unlearnt: KeyedPairs, tallies: list[Tally], totals: list[Totals]) -> KeyedPairs:
    return take_keyed(unlearnt, np.flatnonzero(_is_missing(IN_MODEL, unlearnt, tallies, totals)))


def _losses(old: KeyedPairs, is_still_there: BoolArray, tallies: list[Tally], totals: list[Totals]) -> list[int]:
    """Count a block's pairs that are gone, and those that have no key."""
    is_gone = ~is_still_there & _is_missing(IN_CORPUS, old, tallies, totals)
    return [int(is_gone.sum()), int(np.sum(old.pair_keys == 0))]


def find_additions(
    training: Training, intake: Intake, held_out: Sequence[tuple[str, str]], inputs: list[Fingerprint], previous: System
) -> Additions:
    """Raise NeedsFullTraining unless pairs have only been added, and not too many. A further copy is no addition."""
    _check_is_reusable(training, intake, inputs, previous)
    run = training.run
    old = keyed_training_pairs(run, previous, intake.blocks)
    has_dictionary = any(file["role"] == "dictionary" for file in inputs)  # whose words are sought in all the text
    corpus, is_still_there = prepare_novelties(run, intake, held_out, seen_records(run, previous, old), has_dictionary)

    unlearnt = corpus.bitext.map(_unlearnt, corpus.text)
    of_model = old.map(_tally_of_model)
    of_corpus = unlearnt.map(_tally_of_corpus, *([corpus.noise] if corpus.noise else []))
    model_totals, corpus_totals = all_reduce_both(of_model, of_corpus)
    gone, without_key = np.sum(old.map(_losses, is_still_there, of_model, model_totals).collect(), axis=0).tolist()
    if without_key:
        raise NeedsFullTraining("the current version is from an earlier release, which kept too little of its pairs")
    if gone:
        raise NeedsFullTraining(f"{gone:,} of the current version's pairs have been changed or removed")
    new = unlearnt.map(_new_pairs, of_corpus, corpus_totals).cache()
    added = sum(new.map(lambda block: len(block.pair_keys)).collect())
    added_before = previous.manifest.counts.get("added_pairs", 0)
    trained_in_full = data_pairs(previous) - added_before
    if added_before + added > LARGEST_INCREMENT * trained_in_full:
        raise NeedsFullTraining(
            f"{added_before + added:,} pairs have been added to the {trained_in_full:,} of the last full training, "
            f"which is more than {LARGEST_INCREMENT:.0%}"
        )
    return Additions(previous, old, corpus, new, added)
