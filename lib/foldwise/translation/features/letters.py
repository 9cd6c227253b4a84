"""Which target words a sentence calls for, judged by its runs of letters (character n-grams).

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
from foldwise.thresholds import LETTERS_LARGEST_CORPUS, LETTERS_TRAINING_WORDS
from foldwise.translation.features.function import FeatureFunction, Placements, SourceBatch, TrainingSample, map_fields

SHORTEST = 3  # letters in a run, counting the space at either edge of a word
LONGEST = 5  # likewise
SPACE = ord(" ")
EMPTY_RUNS = 3  # in each sentence, for the target words that nothing calls for
ITERATIONS = 6  # of EM
SMOOTHING = 2.0  # added to each run's count, so that a rare run claims little (Moore 2004)
RAREST = 1e-3  # smaller probabilities are not stored
BACKGROUND = 0.1  # the share of a word's probability that comes from its frequency alone
UNIT = 8  # scores are rounded to bytes, in which this stands for one


class Letters(NamedTuple):
    first_letter: Int64Array  # per word of the vocabulary, plus one end marker
    letters: Int32Array  # a word starts with a space, unless it is a later subword of one
    runs: KeyArray  # sorted
    first_entry: Int64Array  # per run, plus one end marker
    words: Int32Array  # per entry: a target word
    ratios: Float32Array  # per entry: that word's probability given the run, over its frequency


def _letters_of(words: list[str]) -> Ragged:
    """Spell each word in code points, in lower case, without accents, and with one kind of apostrophe."""
    plain = pc.utf8_normalize(pa.array(words, pa.large_string()), "NFD")
    plain = pc.utf8_lower(plain)
    plain = pc.replace_substring_regex(plain, "[\u0300-\u036f]", "")
    plain = pc.replace_substring_regex(plain, "[’ʼ‘´`]", "'")
    spelt = [word[1:] if word.startswith(CONTINUES) else " " + word for word in plain.to_pylist()]
    codes = np.frombuffer("".join(spelt).encode("utf-32-le"), np.int32)
    return Ragged(offsets(np.array([len(word) for word in spelt], np.int64)), codes.copy())


@kernel
def _runs(text: Ragged) -> tuple[Int64Array, KeyArray]:
    """Return where each sentence's runs start, and their keys. An empty run has NO_KEY."""
    first = np.zeros(len(text.first), np.int64)
    keys = np.full(len(text.items) * (LONGEST - SHORTEST + 1) + len(first) * EMPTY_RUNS, NO_KEY, np.uint64)
    count = 0
    for sentence in range(len(first) - 1):
        end = text.first[sentence + 1]
        for start in range(text.first[sentence], end):
            key = extend(NO_KEY, text.items[start])
            for position in range(start + 1, min(start + LONGEST, end + 1)):
                letter = text.items[position] if position < end else SPACE
                key = extend(key, letter)
                if position + 1 - start >= SHORTEST:
                    keys[count] = key
                    count += 1
                if letter == SPACE:
                    break
        count += EMPTY_RUNS
        first[sentence + 1] = count
    return first, keys[:count]


def _runs_of(sentences: Ragged, letters: Ragged) -> tuple[Int64Array, KeyArray]:
    is_known = sentences.items < len(letters.first) - 1
    spelt = take(letters, np.where(is_known, sentences.items, UNKNOWN))
    return _runs(Ragged(spelt.first[sentences.first], spelt.items))


@kernel
def _iterate(runs: Ragged, sentences: Ragged, entries: Ragged, probabilities: Float32Array, run_count: int) -> None:
    """Do one iteration of EM on the entries' probabilities.

    `runs` has a row for each sentence. `sentences` and `entries` have one for each target word: the sentences that it
    is in, and the runs that it occurs with.
    """
    given_run = np.zeros(run_count, np.float32)  # the probability of the current word
    counts = np.zeros(run_count, np.float32)  # its expected count with each run
    run_totals = np.full(run_count, SMOOTHING)
    for word in range(len(entries.first) - 1):
        for entry in range(entries.first[word], entries.first[word + 1]):
            given_run[entries.items[entry]] = probabilities[entry]
            counts[entries.items[entry]] = 0
        for sentence in sentences.items[sentences.first[word] : sentences.first[word + 1]]:
            sentence_runs = runs.items[runs.first[sentence] : runs.first[sentence + 1]]
            total = 1e-30
            for run in sentence_runs:
                total += given_run[run]
            for run in sentence_runs:
                counts[run] += given_run[run] / total
        for entry in range(entries.first[word], entries.first[word + 1]):
            probabilities[entry] = counts[entries.items[entry]]
            run_totals[entries.items[entry]] += probabilities[entry]
    for entry in range(len(probabilities)):
        probabilities[entry] /= run_totals[entries.items[entry]]


def _cooccurring_runs(sentences: Ragged, runs: Ragged, run_count: int) -> Ragged:
    """Return, per target word, the runs of the sentences that it is in."""
    from scipy.sparse import csr_array  # slow to import

    def incidence_matrix(rows: Ragged, columns: int) -> csr_array:
        ones = np.ones(len(rows.items), np.bool_)
        return csr_array((ones, rows.items, rows.first.astype(np.int32)), (len(rows.first) - 1, columns))

    word_by_run = incidence_matrix(sentences, len(runs.first) - 1) @ incidence_matrix(runs, run_count)
    return Ragged(word_by_run.indptr.astype(np.int64), word_by_run.indices.astype(np.int32, copy=False))


def learn_letters(pairs: Bitext, words: list[str]) -> Letters:
    letters = _letters_of(words)
    first_run, all_keys = _runs_of(pairs.source, letters)
    keys, run_numbers, run_counts = np.unique(all_keys, return_inverse=True, return_counts=True)
    recurs = run_counts[run_numbers] > 1
    runs = Ragged(offsets(recurs)[first_run], run_numbers[recurs].astype(np.int32))

    word_counts = np.bincount(pairs.target.items, minlength=len(words))
    by_word = np.argsort(pairs.target.items, kind="stable")
    sentences = Ragged(offsets(word_counts), owners(pairs.target.first)[by_word].astype(np.int32))
    entries = _cooccurring_runs(sentences, runs, len(keys))
    probabilities = np.ones(len(entries.items), np.float32)
    for _ in range(ITERATIONS):
        _iterate(runs, sentences, entries, probabilities, len(keys))

    kept = np.flatnonzero(probabilities >= RAREST)
    kept = kept[np.argsort(entries.items[kept], kind="stable")]  # by run
    targets = (np.searchsorted(entries.first, kept, "right") - 1).astype(np.int32)
    kept_runs, entry_counts = np.unique(entries.items[kept], return_counts=True)
    ratios = probabilities[kept] * word_counts.sum() / (word_counts[targets] + 0.5)
    return Letters(
        first_letter=letters.first,
        letters=letters.items,
        runs=keys[kept_runs],
        first_entry=offsets(entry_counts),
        words=targets,
        ratios=ratios.astype(np.float32),
    )


@kernel
def _scores(model: Letters, first_run: Int64Array, keys: KeyArray, column_of_word: Int32Array, columns: int) -> Array:
    scores = np.empty((len(first_run) - 1, columns), np.int8)
    sums = np.zeros(columns + 1)  # the last takes the words that were not asked about
    for sentence in range(len(scores)):
        for key in keys[first_run[sentence] : first_run[sentence + 1]]:
            run = np.searchsorted(model.runs, key)
            if run < len(model.runs) and model.runs[run] == key:
                for entry in range(model.first_entry[run], model.first_entry[run + 1]):
                    sums[column_of_word[model.words[entry]]] += model.ratios[entry]
        share = (1 - BACKGROUND) / (first_run[sentence + 1] - first_run[sentence])
        for column in range(columns):
            score = math.log(BACKGROUND + share * sums[column]) if sums[column] else math.log(BACKGROUND)
            scores[sentence, column] = min(round(UNIT * score), 127)
            sums[column] = 0
    return scores


def letter_scores(model: Letters, sentences: Ragged, words: Int32Array) -> tuple[Array, Array]:
    """Return the logarithm of how much likelier than usual a word is, as [sentence, column], and each word's column."""
    distinct_words, columns = np.unique(words, return_inverse=True)
    column_count = len(distinct_words)
    id_count = max(len(model.first_letter), distinct_words.max(initial=0) + 1)
    column_of_word = np.full(id_count, column_count, np.int32)
    column_of_word[distinct_words] = np.arange(column_count)
    first_run, keys = _runs_of(sentences, Ragged(model.first_letter, model.letters))
    return _scores(model, first_run, keys, column_of_word, column_count), columns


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
    """Sum the scores of each placement's words. `columns` has each option's target words, as columns of `scores`."""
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
    initial_weight=0.2,
    learn=_learn,
    load=_load,
    prepare=_prepare,
)
