"""Describing each word by its runs of letters, so that a stem or an affix is known in any word that has it."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import BoolArray, Int32Array, Int64Array, KeyArray, Ragged, offsets, owners
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, extend
from foldwise.text.subwords import CONTINUES

SHORTEST_RUN = 3  # letters, counting the space at either edge of a word
LONGEST_RUN = 5
FIRST_IDEOGRAPH = 0x2E80  # from here on, one character says as much as a shortest run
LONGEST_WORD = 60  # letters that are looked at


class WordRuns(NamedTuple):
    """Each word's first entry is the whole word. A word without letters has no entries."""

    runs: Ragged  # per word, numbered from 0
    spans: Int64Array  # per entry, a bit for each letter that it covers; none for the whole word
    counted: Ragged  # per word, the runs that it is an occurrence of
    is_word: BoolArray  # per distinct run: whether it is a whole word

    @property
    def run_count(self) -> int:
        return len(self.is_word)

    @property
    def word_count(self) -> int:
        return len(self.runs.first) - 1


def _spellings(words: list[str]) -> Ragged:
    """In lower case and without accents, between spaces. A subword that continues a word has no space before it."""
    folded = pc.utf8_lower(pc.utf8_normalize(pa.array(words, pa.large_string()), "NFD"))
    folded = pc.replace_substring_regex(folded, "[\u0300-\u036f]", "")
    folded = pc.replace_substring_regex(folded, "[’ʼ‘´`]", "'")
    # Placeholders and numbers are kept by other means.
    is_word = pc.match_substring_regex(folded, r"^[^%$\{]*\pL").to_pylist()
    spelt = [
        (word[1:] if word.startswith(CONTINUES) else " " + word)[:LONGEST_WORD] + " " if has_letters else ""
        for word, has_letters in zip(folded.to_pylist(), is_word, strict=True)
    ]
    letters = np.frombuffer("".join(spelt).encode("utf-32-le"), np.int32)
    return Ragged(offsets(np.array([len(word) for word in spelt], np.int64)), letters.copy())


@kernel
def _hash_runs(spellings: Ragged) -> tuple[Int64Array, KeyArray, Int64Array]:
    first = np.zeros(len(spellings.first), np.int64)
    keys = np.empty(len(spellings.items) * LONGEST_RUN, np.uint64)
    spans = np.empty(len(keys), np.int64)
    count = 0
    for word in range(len(first) - 1):
        letters = spellings.items[spellings.first[word] : spellings.first[word + 1]]
        if len(letters):
            key = NO_KEY
            for letter in letters:
                key = extend(key, letter)
            keys[count] = ~key  # so that it differs from a run that is as long as the word
            spans[count] = 0
            count += 1
        for start in range(len(letters)):
            key = NO_KEY
            width = 0
            for end in range(start + 1, len(letters) + 1):
                key = extend(key, letters[end - 1])
                width += SHORTEST_RUN if letters[end - 1] >= FIRST_IDEOGRAPH else 1
                if width > LONGEST_RUN + (letters[end - 1] >= FIRST_IDEOGRAPH) or end - start == len(letters):
                    break
                if width >= SHORTEST_RUN:
                    keys[count] = key
                    spans[count] = (1 << end) - (1 << start)
                    count += 1
        first[word + 1] = count
    return first, keys[:count], spans[:count]


def runs_of_words(words: list[str], is_common: BoolArray) -> WordRuns:
    """Describe some words, of which the common ones are no evidence of what a short run means in the others.

    In Czech, "ne" at the start of a rare word mostly negates it, but "nebo" (or) alone outnumbers those. So each of the
    shortest runs has a twin, which is counted in the rare words only.
    """
    first, keys, spans = _hash_runs(_spellings(words))
    word_of_entry = owners(first)
    shortest = np.flatnonzero((spans != 0) & (np.bitwise_count(spans) <= SHORTEST_RUN))
    entries = np.append(np.arange(len(keys)), shortest)
    is_twin = np.arange(len(entries)) >= len(keys)
    order = np.argsort(word_of_entry[entries], kind="stable")
    entries = entries[order]
    is_twin = is_twin[order]
    distinct, numbers = np.unique(keys[entries] + is_twin.astype(np.uint64), return_inverse=True)
    is_word = np.zeros(len(distinct), np.bool_)
    is_word[numbers[spans[entries] == 0]] = True
    runs = Ragged(offsets(np.bincount(word_of_entry[entries], minlength=len(words))), numbers.astype(np.int32))
    is_counted = ~(is_twin & is_common[word_of_entry[entries]])
    counted = Ragged(offsets(is_counted)[runs.first], runs.items[is_counted])
    return WordRuns(runs, spans[entries], counted, is_word)


@kernel
def runs_of_sentences(sentences: Ragged, word_runs: Ragged, is_wanted: BoolArray) -> Ragged:
    """Each sentence's distinct runs, of those that are wanted."""
    size = 0
    for word in sentences.items:
        size += word_runs.first[word + 1] - word_runs.first[word]
    first = np.zeros(len(sentences.first), np.int64)
    items = np.empty(size, np.int32)
    last_seen_in = np.full(len(is_wanted), -1, np.int32)
    count = 0
    for sentence in range(len(first) - 1):
        for word in sentences.items[sentences.first[sentence] : sentences.first[sentence + 1]]:
            for run in word_runs.items[word_runs.first[word] : word_runs.first[word + 1]]:
                if is_wanted[run] and last_seen_in[run] != sentence:
                    last_seen_in[run] = sentence
                    items[count] = run
                    count += 1
        first[sentence + 1] = count
    return Ragged(first, items[:count])


@kernel
def transposed(rows: Ragged, columns: int) -> Ragged:
    """For each value below `columns`, the rows that have it."""
    first = np.zeros(columns + 1, np.int64)
    for value in rows.items:
        first[value + 1] += 1
    first = np.cumsum(first)
    free = first[:-1].copy()
    items: Int32Array = np.empty(len(rows.items), np.int32)
    for row in range(len(rows.first) - 1):
        for value in rows.items[rows.first[row] : rows.first[row + 1]]:
            items[free[value]] = row
            free[value] += 1
    return Ragged(first, items)
