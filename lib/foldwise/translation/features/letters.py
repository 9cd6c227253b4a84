"""Which target words a sentence calls for, judged by its runs of letters.

This is IBM Model 1 (Brown et al. 1993) with every run of a few letters in the place of a source word. So it finds a
stem inside a word that was never seen, wherever the subwords happened to cut it. Accents and case are ignored.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import (
    Array,
    Float32Array,
    Int32Array,
    Int64Array,
    KeyArray,
    Ragged,
    narrow,
    offsets,
    owners,
    take,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.arrays.npy import halved, widened
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.corpus.vocabulary import UNKNOWN
from foldwise.text.subwords import CONTINUES
from foldwise.translation.features.function import FeatureFunction, Placements, SourceBatch, TrainingSample, map_fields
from foldwise.translation.thresholds import LETTERS_LARGEST_CORPUS, LETTERS_TRAINING_WORDS

SHORTEST, LONGEST = 3, 5  # letters in a run, counting the space at either edge of a word
SPACE = ord(" ")
EMPTY_RUNS = 3  # in each sentence, for the target words that nothing calls for
ITERATIONS = 6
SMOOTHING = 2.0  # added to each run's count, so that a rare run claims little (Moore 2004)
RAREST = 1e-3  # smaller probabilities are not stored
BACKGROUND = 0.1  # the share of a word's probability that comes from its frequency alone
UNIT = 8  # scores are rounded to bytes, in which this stands for one


class Letters(NamedTuple):
    first_letter: Int64Array  # per word of the vocabulary, plus one end marker
    letters: Int32Array  # a word starts with a space, unless it is a later piece of one
    runs: KeyArray  # sorted
    first_entry: Int64Array  # per run, plus one end marker
    words: Int32Array  # per entry: a target word, and
    ratios: Float32Array  # its probability given the run, over its frequency


def _letters_of(words: list[str]) -> Ragged:
    plain = pc.utf8_lower(pc.utf8_normalize(pa.array(words, pa.large_string()), "NFD"))
    plain = pc.replace_substring_regex(pc.replace_substring_regex(plain, "[\u0300-\u036f]", ""), "[’ʼ‘´`]", "'")
    spelt = [word[1:] if word.startswith(CONTINUES) else " " + word for word in plain.to_pylist()]
    codes = np.frombuffer("".join(spelt).encode("utf-32-le"), np.int32)
    return Ragged(offsets(np.array([*map(len, spelt)], np.int64)), codes.copy())


@kernel
def _runs(text: Ragged) -> tuple[Int64Array, KeyArray]:
    """The keys of each sentence's runs."""
    first, count = np.zeros(len(text.first), np.int64), 0
    keys = np.full(len(text.items) * (LONGEST - SHORTEST + 1) + len(first) * EMPTY_RUNS, NO_KEY, np.uint64)
    for sentence in range(len(first) - 1):
        end = text.first[sentence + 1]
        for start in range(text.first[sentence], end):
            key = extend(NO_KEY, text.items[start])
            for at in range(start + 1, min(start + LONGEST, end + 1)):
                letter = text.items[at] if at < end else SPACE
                key = extend(key, letter)
                if at + 1 - start >= SHORTEST:
                    keys[count], count = key, count + 1
                if letter == SPACE:
                    break
        first[sentence + 1] = count = count + EMPTY_RUNS
    return first, keys[:count]


def _runs_of(sentences: Ragged, letters: Ragged) -> tuple[Int64Array, KeyArray]:
    spelt = take(letters, np.where(sentences.items < len(letters.first) - 1, sentences.items, UNKNOWN))
    return _runs(Ragged(spelt.first[sentences.first], spelt.items))


@kernel
def _iterate(runs: Ragged, sentences: Ragged, entries: Ragged, chances: Float32Array, size: int) -> None:
    """One step of EM on the entries' chances. A target word has `sentences` and `entries`, and a sentence `runs`."""
    before, counts, totals = np.zeros(size, np.float32), np.zeros(size, np.float32), np.full(size, SMOOTHING)
    for word in range(len(entries.first) - 1):
        for entry in range(entries.first[word], entries.first[word + 1]):
            before[entries.items[entry]], counts[entries.items[entry]] = chances[entry], 0
        for sentence in sentences.items[sentences.first[word] : sentences.first[word + 1]]:
            own, total = runs.items[runs.first[sentence] : runs.first[sentence + 1]], 1e-30
            for run in own:
                total += before[run]
            for run in own:
                counts[run] += before[run] / total
        for entry in range(entries.first[word], entries.first[word + 1]):
            chances[entry] = counts[entries.items[entry]]
            totals[entries.items[entry]] += chances[entry]
    for entry in range(len(chances)):
        chances[entry] /= totals[entries.items[entry]]


def _meetings(sentences: Ragged, runs: Ragged, size: int) -> Ragged:
    """Per target word, the runs of the sentences that it is in."""
    from scipy.sparse import csr_array  # slow to import

    one, other = (
        csr_array((np.ones(len(items), np.bool_), items, first.astype(np.int32)), (len(first) - 1, columns))
        for (first, items), columns in ((sentences, len(runs.first) - 1), (runs, size))
    )
    met = one @ other
    return Ragged(met.indptr.astype(np.int64), met.indices.astype(np.int32, copy=False))


def learn_letters(pairs: Bitext, words: list[str]) -> Letters:
    letters = _letters_of(words)
    first, found = _runs_of(pairs.source, letters)
    keys, numbers, seen = np.unique(found, return_inverse=True, return_counts=True)
    recurs = seen[numbers] > 1
    runs = Ragged(offsets(recurs)[first], numbers[recurs].astype(np.int32))
    counts, order = np.bincount(pairs.target.items, minlength=len(words)), np.argsort(pairs.target.items, kind="stable")
    sentences = Ragged(offsets(counts), owners(pairs.target.first)[order].astype(np.int32))
    entries = _meetings(sentences, runs, len(keys))
    chances = np.ones(len(entries.items), np.float32)
    for _ in range(ITERATIONS):
        _iterate(runs, sentences, entries, chances, len(keys))
    kept = np.flatnonzero(chances >= RAREST)
    kept = kept[np.argsort(entries.items[kept], kind="stable")]
    targets = (np.searchsorted(entries.first, kept, "right") - 1).astype(np.int32)
    used, sizes = np.unique(entries.items[kept], return_counts=True)
    ratios = chances[kept] * counts.sum() / (counts[targets] + 0.5)
    return Letters(*letters, keys[used], offsets(sizes), targets, ratios.astype(np.float32))


@kernel
def _scores(model: Letters, first: Int64Array, keys: KeyArray, numbers: Int32Array, size: int) -> Array:
    found, sums = np.empty((len(first) - 1, size), np.int8), np.zeros(size + 1)
    for sentence in range(len(found)):
        for key in keys[first[sentence] : first[sentence + 1]]:
            run = np.searchsorted(model.runs, key)
            if run < len(model.runs) and model.runs[run] == key:
                for entry in range(model.first_entry[run], model.first_entry[run + 1]):
                    sums[numbers[model.words[entry]]] += model.ratios[entry]
        share = (1 - BACKGROUND) / (first[sentence + 1] - first[sentence])
        for word in range(size):
            score = math.log(BACKGROUND + share * sums[word]) if sums[word] else math.log(BACKGROUND)
            found[sentence, word], sums[word] = min(round(UNIT * score), 127), 0
    return found


def letter_scores(model: Letters, sentences: Ragged, words: Int32Array) -> tuple[Array, Array]:
    """[sentence, number]: the logarithm of how much likelier a word is than usual. Also each word's number."""
    used, own = np.unique(words, return_inverse=True)
    numbers = np.full(max(len(model.first_letter), used.max(initial=0) + 1), len(used), np.int32)
    numbers[used] = np.arange(len(used))
    return _scores(model, *_runs_of(sentences, Ragged(model.first_letter, model.letters)), numbers, len(used)), own


def _learn(sample: TrainingSample) -> Letters | None:
    if sample.corpus_size > LETTERS_LARGEST_CORPUS:
        return None
    pairs = sample_of(sample.pairs, LETTERS_TRAINING_WORDS / sample.corpus_size, sample.seed + 2)
    model = learn_letters(pairs, sample.words)
    return model._replace(words=narrow(model.words), ratios=halved(model.ratios))


def _load(folder: Path) -> Letters:
    stored = Letters(*map_fields(folder / "letters", Letters._fields))
    return stored._replace(words=stored.words.astype(np.int32), ratios=widened(stored.ratios))


@kernel
def _sum_by_placement(scores: Array, columns: Ragged, placements: Placements) -> Float32Array:
    """`columns` has each option's target words, as columns of `scores`."""
    sums = np.zeros(len(placements.option), np.float32)
    for placement, option in enumerate(placements.option):
        for word in range(columns.first[option], columns.first[option + 1]):
            sums[placement] += scores[placements.sentence[placement], columns.items[word]]
    return sums


def _prepare(model: Letters, batch: SourceBatch) -> Array:
    targets = batch.options.target
    scores, columns = letter_scores(model, batch.sentences, targets.items)
    return _sum_by_placement(scores, Ragged(targets.first, columns), batch.placements) / UNIT


FEATURE = FeatureFunction(
    name="letters",
    weight_name="Letters0",
    extra="letters",
    description="the model of runs of letters",
    initial_weight=0.15,
    learn=_learn,
    load=_load,
    prepare=_prepare,
)
