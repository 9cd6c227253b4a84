"""A labeller on Spark: patterns by map-reduce, and EM over their lattices."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, Float64Array, Ragged, join, slices
from foldwise.arrays.keys import representatives, sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.arrays.threads import batched
from foldwise.cluster.batches import Numbered, sized_batches
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce, reduced
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, unlinked
from foldwise.corpus.terminals import Terminals
from foldwise.em.forests import inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.errors import InputError
from foldwise.labelling import conditional, counting
from foldwise.labelling.backoff import added_up, shares_of
from foldwise.labelling.conll import Chunk
from foldwise.labelling.counting import Patterns, Table, Weighted
from foldwise.labelling.ensemble import occurrence_weights
from foldwise.labelling.joint import best_of
from foldwise.labelling.labeller import Labeller
from foldwise.labelling.settings import PatternSettings
from foldwise.progress import log

BATCH = 2000  # sentences
COLUMNS = ("words", "labels")


class Labelled(NamedTuple):
    blocks: Blocks[Bitext]  # cached: terminals as the source, and labels as the target
    terminals: Terminals
    labels: list[str]  # the commonest first
    pairs: Counter[tuple[str, str]]  # of a word and its label
    sentences: int
    words: int


def _flat(batches: Numbered[Any], column: str) -> pa.Array:
    return pa.concat_arrays([pa.array([], pa.large_string()), *(own[column].flatten() for _, own in batches)])  # type: ignore[call-overload]


def _counts(batches: Numbered[Any]) -> dict[tuple[str, str], int]:
    found = pa.table({name: _flat(batches, name) for name in COLUMNS}).group_by(list(COLUMNS), use_threads=False)
    rows = found.aggregate([([], "count_all")]).to_pydict()
    return dict(zip(zip(rows["words"], rows["labels"], strict=True), rows["count_all"], strict=True))


def read_labelled(run: Run, chunks: Iterable[Chunk], columns: tuple[int, int], least: int, origin: str) -> Labelled:
    sentences, pairs, words, labels = 0, Counter[tuple[str, str]](), Counter[str](), Counter[str]()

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
        pairs.update(own)
    for (word, label), count in pairs.items():
        words[word] += count
        labels[label] += count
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
    return Labelled(spread.map(number).cache(), terminals, names, pairs, sentences, words.total())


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


def weigh(
    corpus: Labelled, settings: PatternSettings, em: EmSettings, seed: int
) -> tuple[Blocks[Weighted], list[float]]:
    """Each pattern with its joint probability, in the block that speaks for it, and the log-likelihoods of EM."""
    longest, name, likelihoods = settings.max_pattern_length, settings.estimator, list[float]()
    found = corpus.blocks.map(lambda own: counting.patterns_of(own, longest)).cache()
    totals = all_reduce(corpus.blocks.map(lambda own, at: [counting.tally(own, at, settings.folds, seed)], found)).map(
        lambda got: got[0]
    )
    expected = found.map(lambda own: np.zeros(len(own.keys)))
    if name in ("cvem", "em"):
        expected, likelihoods = _expected(corpus, found, totals, settings, em, seed)
    worth: Array = np.full(longest, 1.0 if name == "exhaustive" else settings.smoothing)
    worth = occurrence_weights(corpus.words, longest) if name == "ensemble" else worth

    def owned(block: Bitext, own: Patterns, got: Totals, uses: Float64Array) -> Weighted:
        one = representatives(own.pattern, len(own.keys))[got.owned]
        start, size, sides = own.start[one], own.size[one], np.full((2, len(one), longest), -1, np.int32)
        sides[:, np.arange(longest) < size[:, None]] = [
            slices(side.items, start, size).items for side in (block.source, block.target)
        ]
        return Weighted(sides[0], sides[1], uses[got.owned] + got.sums[0][got.owned] * worth[size - 1])

    patterns = corpus.blocks.map(owned, found, totals, expected).cache()
    if name == "exhaustive":  # equation 3, in which the corpus is one string
        total: float = sum(max(corpus.words - joins, 0) for joins in range(longest))
    else:
        exact = patterns.map(lambda own: int(np.rint(own.weight * ONE).astype(np.int64).sum()))
        total = 1.0 if name == "ensemble" else sum(exact.collect()) / ONE
    return patterns.map(lambda own: own._replace(weight=own.weight / total)), likelihoods


def joint_labeller(corpus: Labelled, patterns: Blocks[Weighted]) -> Labeller:
    tables = patterns.map(lambda own: best_of([Table(own.keys, own.labels, np.log(own.weight))]))
    return Labeller(corpus.terminals, corpus.labels, best_of(list(tables.stream())), None)


def conditional_labeller(corpus: Labelled, patterns: Blocks[Weighted], weights: conditional.Weights) -> Labeller:
    """The driver holds the patterns and the transitions, as any machine that labels must."""
    numbers = {label: i for i, label in enumerate(corpus.labels)}
    pairs = {(word, numbers[label]): count for (word, label), count in corpus.pairs.items()}
    seen = reduced(corpus.blocks.map(conditional.transitions_in), lambda parts: added_up(join(parts)))
    frequencies = np.bincount([label for _, label in pairs], list(pairs.values())).astype(np.int64).tolist()
    transitions = shares_of(seen, conditional.TRANSITION_STRENGTH)
    model = conditional.Conditional(conditional.lexicon_of(pairs), transitions, frequencies, weights)
    return Labeller(
        corpus.terminals, corpus.labels, conditional.table_of(join(list(patterns.stream())), weights), model
    )
