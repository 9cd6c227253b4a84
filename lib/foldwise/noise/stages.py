"""Judging every pair of a corpus on Spark. The driver holds only a sample, whose size does not grow with the corpus."""

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, BoolArray, join
from foldwise.arrays.keys import hash_columns, uniform
from foldwise.arrays.tally import Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.noise import evidence
from foldwise.noise.classifier import Classifier, Observations, fit
from foldwise.noise.decoys import decoys_of
from foldwise.noise.languages import Foreign, foreign_languages, is_foreign
from foldwise.noise.stems import SIDES, stems_of

SAMPLE = 6000  # pairs
FEWEST_PAIRS = 1000  # distinct ones. Fewer cannot tell a hard sentence from a wrong one.
REASONS = ("misaligned", "wrong language", "untranslated copy")
KEPT = -1
MISALIGNED, WRONG_LANGUAGE, UNTRANSLATED = range(len(REASONS))


class Verdicts(NamedTuple):
    scores: Array  # for each pair of a block: from 0 to 1, how surely it is a whole translation
    reasons: Array  # KEPT, or a place in REASONS


class _Block(NamedTuple):
    rows: evidence.Rows
    is_foreign: BoolArray  # for each pair
    in_sample: BoolArray


class _Observed(NamedTuple):
    pairs: Observations
    unrelated: Observations
    spliced: Observations
    in_sample: BoolArray
    is_foreign: BoolArray
    is_copy: BoolArray
    is_untranslated: BoolArray


def _in_sample(pairs: pa.Table, share: float) -> BoolArray:
    """Pairs are drawn by their line numbers, so partitioning cannot change the sample."""
    return (uniform(hash_columns(pairs["line"].to_numpy())) < share) & ~pairs["is_repeat"].to_numpy()


def _block(pairs: pa.Table, decoys: pa.Table, languages: list[Foreign], share: float) -> _Block:
    stems = stems_of(pa.concat_tables([pairs.select(SIDES), decoys.select(SIDES)]))
    foreign = is_foreign(pairs, languages)
    is_counted = ~stems.is_copy[: len(pairs)] & ~foreign
    counts = is_counted & ~pairs["is_repeat"].to_numpy()
    is_spliced = decoys["is_spliced"].to_numpy()
    rows = evidence.Rows(stems, np.pad(counts, (0, len(decoys))), np.concatenate([is_counted, is_spliced]))
    return _Block(rows, foreign, _in_sample(pairs, share) & counts)


def _only(observed: Observations, rows: BoolArray) -> Observations:
    return Observations(observed.kinds[rows], observed.characters[rows])


def _observe(
    block: _Block, frequencies: list[Totals], support: evidence.Support, support_sums: list[Totals]
) -> _Observed:
    stems = block.rows.stems
    size = len(block.in_sample)
    kinds = evidence.word_kinds(block.rows, frequencies, support, support_sums)
    characters = np.column_stack([side.characters for side in stems.sides])
    is_spliced = block.rows.is_counted[size:]
    decoys = Observations(kinds[size:], characters[size:])
    return _Observed(
        pairs=Observations(kinds[:size], characters[:size]),
        unrelated=_only(decoys, ~is_spliced),
        spliced=_only(decoys, is_spliced),
        in_sample=block.in_sample,
        is_foreign=block.is_foreign,
        is_copy=stems.is_copy[:size],
        is_untranslated=evidence.untranslated(block.rows, frequencies)[:size],
    )


def _training_data(observed: _Observed) -> tuple[Observations, ...]:
    return _only(observed.pairs, observed.in_sample), observed.unrelated, observed.spliced


def _verdicts(observed: _Observed, classifier: Classifier) -> Verdicts:
    is_misaligned, scores = classifier.verdicts(observed.pairs)
    is_foreign = observed.is_foreign & ~observed.is_copy
    faults = [observed.is_untranslated, is_foreign, is_misaligned & ~observed.is_copy]
    reasons = np.select(faults, [UNTRANSLATED, WRONG_LANGUAGE, MISALIGNED], KEPT)
    return Verdicts(np.where(observed.is_untranslated | is_foreign, 0.0, scores), reasons.astype(np.int8))


def judge(pairs: Blocks[pa.Table], size: int) -> Blocks[Verdicts] | None:
    """`pairs` has `line`, `is_repeat` and the tokenised `source` and `target`, of about `size` pairs in all.

    Return None if there are too few to judge.
    """
    if size < FEWEST_PAIRS:
        return None
    share = SAMPLE / size
    drawn = pairs.map(lambda table: (table.filter(_in_sample(table, share)), np.sum(~table["is_repeat"].to_numpy())))
    parts, distinct = zip(*drawn.collect(), strict=True)
    total = int(sum(distinct))
    if total < FEWEST_PAIRS:
        return None
    sample = pa.concat_tables(parts).combine_chunks()
    languages = foreign_languages(sample)
    usable = sample.filter(~is_foreign(sample, languages) & ~stems_of(sample).is_copy)
    if 2 * len(usable) < len(sample):  # the sides are mostly the same text, as when spelling is to be corrected
        return None
    shared = pairs.context.broadcast((decoys_of(usable), languages))

    def block_of(table: pa.Table, number: int) -> _Block:
        all_decoys, foreign = shared.value
        return _block(table, all_decoys if number == 0 else all_decoys[:0], foreign, share)

    blocks = pairs.map(block_of, pairs.numbers()).cache()
    rows = blocks.map(lambda block: block.rows)
    frequencies = all_reduce(rows.map(evidence.count_stems))
    pairings = rows.map(functools.partial(evidence.count_cooccurrences, total=total), frequencies).cache()
    together = all_reduce(pairings.map(lambda block: [block.tally]))
    support = rows.map(functools.partial(evidence.support_of, total=total), frequencies, pairings, together).cache()
    observed = blocks.map(_observe, frequencies, support, all_reduce(rows.map(evidence.sum_support, support))).cache()
    classifier = fit(*map(join, zip(*observed.map(_training_data).collect(), strict=True)))
    return observed.map(lambda block: _verdicts(block, classifier))
