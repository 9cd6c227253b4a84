"""A labeller on Spark: patterns by map-reduce, and EM over their lattices."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, Float64Array, Ragged, slices
from foldwise.arrays.keys import hash_rows, representatives, sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.arrays.threads import batched
from foldwise.cluster.batches import Numbered, sized_batches
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, unlinked
from foldwise.corpus.terminals import Terminals
from foldwise.em.forests import inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.errors import InputError
from foldwise.labelling import counting
from foldwise.labelling.conll import Chunk
from foldwise.labelling.counting import Patterns
from foldwise.labelling.ensemble import occurrence_weights
from foldwise.labelling.labeller import Table, best_of
from foldwise.labelling.settings import PatternSettings
from foldwise.progress import log

BATCH = 2000  # sentences
COLUMNS = ("words", "labels")


class Labelled(NamedTuple):
    blocks: Blocks[Bitext]  # cached: terminals as the source, and labels as the target
    terminals: Terminals
    labels: list[str]  # the commonest first
    sentences: int
    words: int


def _flat(batches: Numbered[Any], column: str) -> pa.Array:
    return pa.concat_arrays([pa.array([], pa.large_string()), *(own[column].flatten() for _, own in batches)])  # type: ignore[call-overload]


def _counts(batches: Numbered[Any]) -> list[Counter[str]]:
    found = (_flat(batches, column).value_counts() for column in COLUMNS)
    return [Counter(dict(zip(own.field(0).to_pylist(), own.field(1).to_pylist(), strict=True))) for own in found]


def read_labelled(run: Run, chunks: Iterable[Chunk], columns: tuple[int, int], least: int, origin: str) -> Labelled:
    sentences, words, labels = 0, Counter[str](), Counter[str]()

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal sentences
        for chunk in chunks:
            lists = [pa.LargeListArray.from_arrays(chunk.first, chunk.column(number)) for number in columns]
            whole = pa.record_batch(lists, COLUMNS)
            sentences += len(whole)
            yield from map(whole.take, batched(range(len(whole)), BATCH))
        if not sentences:
            raise InputError(f"{origin} has no labelled words to learn from. Check that it is the right file.")

    spread = sized_batches(run, batches(), lambda batch: batch.nbytes)
    for own in spread.map(_counts).stream(ahead=16):
        words.update(own[0])
        labels.update(own[1])
    terminals, names = Terminals.of(words, least), sorted(labels, key=lambda name: (-labels[name], name))
    shared = run.spark.broadcast((terminals, {name: i for i, name in enumerate(names)}))

    def number(own: Numbered[Any]) -> Bitext:
        source, target = (_flat(own, column).dictionary_encode() for column in COLUMNS)
        first = np.cumsum(np.concatenate([[0], *(batch["words"].value_lengths() for _, batch in own)]))  # type: ignore[call-overload]
        ids = (
            shared.value[0].number(source.dictionary.to_pylist()),
            np.array([shared.value[1][name] for name in target.dictionary.to_pylist()], np.int32),
        )
        sides = (Ragged(first, to[side.indices.to_numpy()]) for to, side in zip(ids, (source, target), strict=True))
        return unlinked(np.arange(1, len(first)) + (own[0][0] if own else 0), *sides)

    log.info(f"  read {sentences:,} sentences of {words.total():,} words, with {len(names):,} labels")
    return Labelled(spread.map(number).cache(), terminals, names, sentences, words.total())


def _expected(
    corpus: Labelled,
    found: Blocks[Patterns],
    totals: Blocks[Totals],
    settings: PatternSettings,
    em: EmSettings,
    seed: int,
) -> tuple[Blocks[Float64Array], list[float]]:
    """Per pattern, its expected count after EM."""
    cross_validate, prior, words = settings.estimator == "cvem", settings.segmentation_prior, corpus.words

    def build(block: Bitext, own: Patterns, got: Totals) -> Any:
        return counting.lattices(block, own, usable(got.unions[0]) | (not cross_validate), prior, words)

    def tally(own: Patterns, forests: Any, log_weights: Float64Array) -> list[Tally]:
        edges = inside_outside(forests, log_weights, per_edge=True).edges
        return [Tally(own.keys, (sum_by(own.pattern, np.rint(edges * np.float64(ONE)), len(own.keys)),))]

    built = corpus.blocks.map(build, found, totals).cache()
    forests, parameters = built.map(lambda own: own[0]), built.map(lambda own: own[1]).cache()
    weights, likelihoods = estimate(
        forests, parameters, em, seed, "cross-validated " * cross_validate + "log-likelihood"
    )
    return all_reduce(found.map(tally, forests, weights)).map(lambda got: got[0].sums[0] / ONE), likelihoods


def weigh(corpus: Labelled, settings: PatternSettings, em: EmSettings, seed: int) -> tuple[Blocks[Table], list[float]]:
    """Each pattern with its joint probability, in the block that speaks for it, and the log-likelihoods of EM."""
    longest, name, likelihoods = settings.max_pattern_length, settings.estimator, list[float]()
    found = corpus.blocks.map(lambda own: counting.patterns_of(own, longest)).cache()
    totals = all_reduce(corpus.blocks.map(lambda own, at: [counting.tally(own, at, settings.folds, seed)], found)).map(
        lambda got: got[0]
    )
    expected = found.map(lambda own: np.zeros(len(own.keys)))
    if name in ("cvem", "em"):
        expected, likelihoods = _expected(corpus, found, totals, settings, em, seed)
    worth: Array = np.full((longest, 3), 1.0 if name == "exhaustive" else settings.smoothing)
    worth = occurrence_weights(corpus.words, corpus.sentences, longest) if name == "ensemble" else worth

    def table(block: Bitext, own: Patterns, got: Totals, uses: Float64Array) -> Table:
        one = representatives(own.pattern, len(own.keys))[got.owned]
        start, size = own.start[one], own.size[one]
        weights = uses[got.owned] + (np.column_stack(got.sums)[got.owned] * worth[size - 1]).sum(axis=1)
        labels = np.full((len(one), longest), -1, np.int32)
        labels[np.arange(longest) < size[:, None]] = slices(block.target.items, start, size).items
        return Table(hash_rows(slices(block.source.items, start, size)), labels, weights)

    tables = corpus.blocks.map(table, found, totals, expected).cache()
    exact = tables.map(lambda own: int(np.rint(own.scores * ONE).astype(np.int64).sum()))
    total = 1.0 if name == "ensemble" else sum(exact.collect()) / ONE
    return tables.map(lambda own: own._replace(scores=np.log(own.scores / total))), likelihoods


def decoding_table(tables: Blocks[Table]) -> Table:
    return best_of(list(tables.map(lambda own: best_of([own])).stream()))
