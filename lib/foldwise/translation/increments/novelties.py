"""Preparing only those records of a corpus that a model has not learnt from.

A record that the model has is passed over, and one that it found to be noise is dropped for the same reason again. The
rest are prepared as usual, along with a sample of the learnt ones, which shows what a sound pair looks like.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, KeyArray
from foldwise.arrays.keys import number, sum_by, uniform
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import Rows, all_reduce, redealt
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import as_written
from foldwise.corpus.intake import Intake
from foldwise.corpus.record_keys import RECORD_KEY, UNKEYED, keys_of_records, salt_of
from foldwise.corpus.spelling import TEXT
from foldwise.corpus.stages import Cleaned, Corpus, cleaned_blocks, number_words
from foldwise.noise.stages import KEPT, REASONS
from foldwise.thresholds import FEWEST_FOR_COMPANY, LEARNT_PER_UNKNOWN
from foldwise.translation.model.data import SeenRecords

TABLE_ROWS = Rows(len, pa.Table.take, pa.concat_tables)


class _Recognition(NamedTuple):
    is_learnt: BoolArray  # per record
    reasons: Array  # per record: KEPT, or the place in REASONS for which it was dropped before
    is_still_there: BoolArray  # per pair of the model: whether the corpus has its record


class Novelties(NamedTuple):
    corpus: Corpus  # the sample's pairs are marked `is_learnt`
    is_still_there: Blocks[BoolArray]  # per pair of the model. If not, the corpus may have it in another spelling.


def _tallies(keys: KeyArray, seen: SeenRecords) -> list[Tally]:
    """Count how often the corpus has each record and how often the model has, and give noise a bit for its reason."""
    distinct, places = number(np.concatenate([keys, seen.learnt, seen.noise.keys]))
    of_corpus, of_model, of_noise = np.split(places, [len(keys), len(keys) + len(seen.learnt)])
    counts = tuple(np.bincount(part, minlength=len(distinct)) for part in (of_corpus, of_model))
    return [Tally(distinct, counts, (sum_by(of_noise, 1 << seen.noise.reasons, len(distinct), union=True),))]


def _recognise(keys: KeyArray, seen: SeenRecords, tallies: list[Tally], totals: list[Totals]) -> _Recognition:
    """A record with more copies than the model has is not taken as learnt, so that cleaning decides on them."""
    in_corpus, in_model = totals[0].sums
    places = np.searchsorted(tallies[0].keys, keys)
    is_learnt = (keys != UNKEYED) & (in_model[places] >= in_corpus[places])
    noise_bits = np.where(in_model[places] == 0, totals[0].unions[0][places], 0)
    reasons = np.select([noise_bits >> code & 1 == 1 for code in range(len(REASONS))], range(len(REASONS)), KEPT)
    is_still_there = (seen.learnt != UNKEYED) & (in_corpus[np.searchsorted(tallies[0].keys, seen.learnt)] > 0)
    return _Recognition(is_learnt, reasons.astype(np.int8), is_still_there)


def _is_passed_over(keys: KeyArray, recognition: _Recognition, share: float) -> BoolArray:
    """All learnt records are, but for the sample."""
    return recognition.is_learnt & (uniform(keys) >= share)


def _to_prepare(records: pa.Table, keys: KeyArray, recognition: _Recognition, share: float) -> pa.Table:
    known_reasons = pa.array(REASONS, TEXT).take(pa.array(recognition.reasons, mask=recognition.reasons == KEPT))
    reasons = pc.coalesce(records["reason"], known_reasons)
    records = records.set_column(records.schema.get_field_index("reason"), "reason", reasons)
    records = records.append_column(RECORD_KEY, pa.array(keys))
    records = records.append_column("is_learnt", pa.array(recognition.is_learnt))
    return records.filter(~_is_passed_over(keys, recognition, share))


def _passed_over(records: pa.Table, keys: KeyArray, recognition: _Recognition, share: float) -> pa.Table:
    return as_written(records.filter(_is_passed_over(keys, recognition, share)))


def _census(recognition: _Recognition) -> tuple[int, int]:
    return int(recognition.is_learnt.sum()), int(np.sum(recognition.reasons != KEPT))


def _sizes(records: pa.Table) -> tuple[int, int, int]:
    """Return the number of records, of the pairs among them, and of their bytes."""
    pairs = int(np.sum(~records["alone"].to_numpy()))
    return len(records), pairs, records["source"].nbytes + records["target"].nbytes


def prepare_novelties(
    run: Run, intake: Intake, held_out: Sequence[tuple[str, str]], seen: Blocks[SeenRecords], needs_all: bool = False
) -> Novelties:
    """Prepare for training what a model has not `seen`. With `needs_all`, the sample is all that it has."""
    records = intake.records()
    keys = records.map(functools.partial(keys_of_records, salt=salt_of(held_out))).cache()
    tallies = keys.map(_tallies, seen)
    recognitions = keys.map(_recognise, seen, tallies, all_reduce(tallies)).cache()
    learnt, noisy = np.sum(recognitions.map(_census).collect(), axis=0).tolist()
    unknown = intake.extent.pairs - learnt - noisy
    share = 1.0 if needs_all else max(FEWEST_FOR_COMPANY, LEARNT_PER_UNKNOWN * unknown) / max(learnt, 1)

    chosen = records.map(functools.partial(_to_prepare, share=share), keys, recognitions)
    rows, pairs, sizes = zip(*chosen.map(_sizes).collect(), strict=True)
    chosen = redealt(chosen, TABLE_ROWS, block_count(run, sum(sizes)), rows)
    text = cleaned_blocks(chosen, intake, held_out, mends=True).cache()
    cleaned = Cleaned(text, intake.extent, intake.settings, intake.origins, True, intake.alignment_name)
    corpus = number_words(run, cleaned._replace(passed_over=intake.extent.pairs - sum(pairs)))
    passed_over = records.map(functools.partial(_passed_over, share=share), keys, recognitions)
    return Novelties(corpus._replace(passed_over=passed_over), recognitions.map(lambda block: block.is_still_there))
