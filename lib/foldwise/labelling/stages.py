"""A labeller on Spark: patterns by map-reduce, and EM over their lattices."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Ragged, join, slices
from foldwise.arrays.keys import representatives, sum_by
from foldwise.arrays.tally import ONE, Tally, Totals
from foldwise.arrays.threads import batched
from foldwise.cluster.batches import Numbered, sized_batches
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.exchanges import all_reduce, reduced
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext, unlinked
from foldwise.corpus.terminals import Terminals
from foldwise.em.forests import Forests, inside_outside, usable
from foldwise.em.settings import EmSettings
from foldwise.em.stages import estimate
from foldwise.errors import InputError
from foldwise.labelling import conditional, counting
from foldwise.labelling.backoff import added_up, shares_of
from foldwise.labelling.conll import Chunk
from foldwise.labelling.counting import Patterns, PatternTable, Weighted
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
    """Return a column's strings from all sentences, in one array."""
    parts = [batch[column].flatten() for _, batch in batches]  # type: ignore[call-overload]
    return pa.concat_arrays([pa.array([], pa.large_string()), *parts])


def _counts(batches: Numbered[Any]) -> dict[tuple[str, str], int]:
    """Count the pairs of a word and its label."""
    table = pa.table({name: _flat(batches, name) for name in COLUMNS})
    rows = table.group_by(list(COLUMNS), use_threads=False).aggregate([([], "count_all")]).to_pydict()
    pairs = zip(rows["words"], rows["labels"], strict=True)
    return dict(zip(pairs, rows["count_all"], strict=True))


def _numbered(batches: Numbered[Any], terminals: Terminals, label_ids: dict[str, int]) -> Bitext:
    """Return a block's sentences, with the numbers of words as the source and those of labels as the target."""
    words = _flat(batches, "words").dictionary_encode()
    labels = _flat(batches, "labels").dictionary_encode()
    sizes = [batch["words"].value_lengths() for _, batch in batches]  # type: ignore[call-overload]
    first = np.cumsum(np.concatenate([[0], *sizes]))
    word_numbers = terminals.number(words.dictionary.to_pylist())
    label_numbers = np.array([label_ids[name] for name in labels.dictionary.to_pylist()], np.int32)
    source = Ragged(first, word_numbers[words.indices.to_numpy()])
    target = Ragged(first, label_numbers[labels.indices.to_numpy()])
    sentences_before = batches[0][0] if batches else 0
    return unlinked(np.arange(1, len(first)) + sentences_before, source, target)


def read_labelled(run: Run, chunks: Iterable[Chunk], columns: tuple[int, int], least: int, origin: str) -> Labelled:
    """Read the `columns` of words and labels. A word that occurs less than `least` times becomes its signature."""
    sentences = 0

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
    pairs = Counter[tuple[str, str]]()
    for block_pairs in spread.map(_counts).stream(ahead=16):
        pairs.update(block_pairs)
    words = Counter[str]()
    labels = Counter[str]()
    for (word, label), count in pairs.items():
        words[word] += count
        labels[label] += count
    terminals = Terminals.of(words, least)
    names = sorted(labels, key=lambda name: (-labels[name], name))
    shared = run.spark.broadcast((terminals, {name: i for i, name in enumerate(names)}))

    def number(block: Numbered[Any]) -> Bitext:
        shared_terminals, label_ids = shared.value
        return _numbered(block, shared_terminals, label_ids)

    log.info(f"  read {sentences:,} sentences of {words.total():,} words, with {len(names):,} labels")
    return Labelled(spread.map(number).cache(), terminals, names, pairs, sentences, words.total())


def _expected(
    corpus: Labelled,
    occurrences: Blocks[Patterns],
    totals: Blocks[Totals],
    settings: PatternSettings,
    em: EmSettings,
    seed: int,
) -> tuple[Blocks[Float64Array], list[float]]:
    """Return each pattern's expected count after EM, and the log-likelihood of each iteration."""
    cross_validate = settings.estimator == "cvem"
    prior = settings.segmentation_prior
    words = corpus.words

    def build(block: Bitext, patterns: Patterns, counted: Totals) -> Any:
        admitted = usable(counted.unions[0]) | (not cross_validate)
        return counting.lattices(block, patterns, admitted, prior, words)

    def tally(patterns: Patterns, forests: Forests, log_weights: Float64Array) -> list[Tally]:
        posteriors = inside_outside(forests, log_weights, per_edge=True).edges
        counts = sum_by(patterns.pattern, np.rint(posteriors * np.float64(ONE)), len(patterns.keys))
        return [Tally(patterns.keys, (counts,))]

    lattices = corpus.blocks.map(build, occurrences, totals).cache()
    forests = lattices.map(lambda pair: pair[0])
    parameters = lattices.map(lambda pair: pair[1]).cache()
    title = "cross-validated log-likelihood" if cross_validate else "log-likelihood"
    weights, likelihoods = estimate(forests, parameters, em, seed, title)
    expected = all_reduce(occurrences.map(tally, forests, weights))
    return expected.map(lambda summed: summed[0].sums[0] / ONE), likelihoods


def _occurrence_weights(settings: PatternSettings, words: int) -> Array:
    """Return, per length from one word, what each occurrence adds to its pattern's weight."""
    if settings.estimator == "ensemble":
        return occurrence_weights(words, settings.max_pattern_length)
    weight = 1.0 if settings.estimator == "exhaustive" else settings.smoothing
    return np.full(settings.max_pattern_length, weight)


def _padded(items: Int32Array, start: Array, size: Array, width: int) -> Int32Array:
    """Return slices of the items as rows, padded with -1."""
    rows = np.full((len(start), width), -1, np.int32)
    rows[np.arange(width) < size[:, None]] = slices(items, start, size).items
    return rows


def _total_weight(patterns: Blocks[Weighted], settings: PatternSettings, words: int) -> float:
    """Return what the weights are divided by to make them probabilities."""
    if settings.estimator == "exhaustive":  # equation 3, in which the corpus is one string
        return sum(max(words - joins, 0) for joins in range(settings.max_pattern_length))
    if settings.estimator == "ensemble":
        return 1.0
    fixed_point_sums = patterns.map(lambda block: int(np.rint(block.weight * ONE).astype(np.int64).sum()))
    return sum(fixed_point_sums.collect()) / ONE


def weigh(
    corpus: Labelled, settings: PatternSettings, em: EmSettings, seed: int
) -> tuple[Blocks[Weighted], list[float]]:
    """Return each pattern with its joint probability, in the block that owns it, and the log-likelihoods of EM."""
    longest = settings.max_pattern_length

    def tally(block: Bitext, patterns: Patterns) -> list[Tally]:
        return [counting.tally(block, patterns, settings.folds, seed)]

    occurrences = corpus.blocks.map(lambda block: counting.patterns_of(block, longest)).cache()
    totals = all_reduce(corpus.blocks.map(tally, occurrences)).map(lambda summed: summed[0])
    expected = occurrences.map(lambda patterns: np.zeros(len(patterns.keys)))
    likelihoods: list[float] = []
    if settings.estimator in ("cvem", "em"):
        expected, likelihoods = _expected(corpus, occurrences, totals, settings, em, seed)
    per_occurrence = _occurrence_weights(settings, corpus.words)

    def owned(block: Bitext, patterns: Patterns, counted: Totals, uses: Float64Array) -> Weighted:
        occurrence = representatives(patterns.pattern, len(patterns.keys))[counted.owned]
        start = patterns.start[occurrence]
        size = patterns.size[occurrence]
        return Weighted(
            words=_padded(block.source.items, start, size, longest),
            labels=_padded(block.target.items, start, size, longest),
            weight=uses[counted.owned] + counted.sums[0][counted.owned] * per_occurrence[size - 1],
        )

    weighted = corpus.blocks.map(owned, occurrences, totals, expected).cache()
    total = _total_weight(weighted, settings, corpus.words)
    return weighted.map(lambda block: block._replace(weight=block.weight / total)), likelihoods


def joint_labeller(corpus: Labelled, patterns: Blocks[Weighted]) -> Labeller:
    tables = patterns.map(lambda block: best_of([PatternTable(block.keys, block.labels, np.log(block.weight))]))
    return Labeller(corpus.terminals, corpus.labels, best_of(list(tables.stream())), None)


def conditional_labeller(corpus: Labelled, patterns: Blocks[Weighted], weights: conditional.Weights) -> Labeller:
    """Build the conditional model. The driver holds the patterns and transitions, as any machine that labels must."""
    numbers = {label: i for i, label in enumerate(corpus.labels)}
    pairs = {(word, numbers[label]): count for (word, label), count in corpus.pairs.items()}
    seen = reduced(corpus.blocks.map(conditional.transitions_in), lambda parts: added_up(join(parts)))
    frequencies = np.bincount([label for _, label in pairs], list(pairs.values())).astype(np.int64).tolist()
    transitions = shares_of(seen, conditional.TRANSITION_STRENGTH)
    model = conditional.Conditional(conditional.lexicon_of(pairs), transitions, frequencies, weights)
    table = conditional.table_of(join(list(patterns.stream())), weights)
    return Labeller(corpus.terminals, corpus.labels, table, model)
