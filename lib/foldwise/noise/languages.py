"""Finding text in another language than the rest of its side, without knowing either language.

Foreign sentences vouch for each other, so it is not enough to ask how likely each is. The oddest sentences of a sample
seed a second model of character n-grams, which EM then grows. What it gathers may be just another subject. It is
another language if it has common words of its own, and lacks those of the rest.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, Ragged, filtered, lengths, offsets, owners, row_sums
from foldwise.arrays.keys import hash_columns
from foldwise.arrays.strings import bytes_of
from foldwise.noise.stems import SIDES

ORDER = 4  # in bytes
BITS = 17  # of an n-gram's hash
SMOOTHING = 0.2  # the weight of the whole sample in each model
SEED_SHARE = 0.03
ITERATIONS = 8
MOST_LANGUAGES = 3  # foreign ones, on a side
FEWEST_SENTENCES = 10  # of a foreign language, in the sample
SHORTEST = 20  # letters and spaces. A shorter text may be a name, and is never called foreign.
UNIT = 1000  # weights are in fixed point
MARGIN = 0.15  # the log odds, per n-gram, from which a sentence is foreign
COMMON_WORDS = 15
OWN_WORDS_SHARE = 0.1  # of a language's words, its commonest are at least this share
# Fewer than this share of its words occur in the rest. Today's Cherokee has 0.4 beside the Bible's, and is not foreign.
KNOWN_WORDS_SHARE = 0.3
LARGEST_SHARE = 0.25  # of the sentences, as a share of the rest. More is no accident.
SHARED_WORDS_RATIO = 0.25  # and another language uses the typical one of them at most at this share of the rate


class Foreign(NamedTuple):
    side: str
    weights: Array  # by n-gram: the log odds of this language against the side's own


def _letters(pairs: pa.Table) -> dict[str, pa.Array]:
    """Return each side's words in lower case, between spaces. Those that both sides have are names, and left out."""
    split = [pc.split_pattern(pc.utf8_lower(pairs[side].combine_chunks()), " ") for side in SIDES]
    encoded = pa.concat_arrays([lines.flatten() for lines in split]).dictionary_encode()
    is_word = np.asarray(pc.match_substring_regex(encoded.dictionary, r"^\pL"))
    words = np.split(encoded.indices.to_numpy(), [len(split[0].flatten())])
    firsts = [offsets(pc.list_value_length(lines).to_numpy()) for lines in split]
    keys = [owners(first).astype(np.int64) << 32 | items for first, items in zip(firsts, words, strict=True)]
    space, nothing = (pa.scalar(text, encoded.dictionary.type) for text in (" ", ""))
    letters = {}
    for index, side in enumerate(SIDES):
        own = filtered(
            Ragged(firsts[index], words[index]), is_word[words[index]] & ~np.isin(keys[index], keys[1 - index])
        )
        lines = pc.binary_join(pa.LargeListArray.from_arrays(own.first, encoded.dictionary.take(own.items)), space)
        letters[side] = pc.binary_join_element_wise(space, lines, space, nothing)
    return letters


def _ngrams(letters: pa.Array) -> Ragged:
    """Return the hash of the n-gram that ends at each byte."""
    text = bytes_of(letters)
    codes = np.zeros(len(text.items), np.uint32)
    position = np.arange(len(codes)) - np.repeat(text.first[:-1], lengths(text))
    for back in range(ORDER):
        codes = codes << 8 | np.where(position >= back, np.roll(text.items, back), 0).astype(np.uint32)
    return Ragged(text.first, (codes * np.uint32(2654435761) >> (32 - BITS)).astype(np.int32))


def _mean_weights(ngrams: Ragged, weights: Array) -> Array:
    return np.asarray(row_sums(ngrams.first, weights[ngrams.items]) / (UNIT * np.maximum(lengths(ngrams), 1)))


def _frequencies(ngrams: Array) -> Array:
    return np.asarray((np.bincount(ngrams, minlength=1 << BITS) + 0.01) / (len(ngrams) + 0.01 * (1 << BITS)))


def _log_odds(foreign: Array, own: Array) -> Array:
    """Compare two bags of n-grams. An n-gram that neither has says nothing."""
    both = _frequencies(np.concatenate([foreign, own]))
    models = [
        (1 - SMOOTHING) * np.bincount(bag, minlength=1 << BITS) / max(len(bag), 1) + SMOOTHING * both
        for bag in (foreign, own)
    ]
    return np.asarray(np.clip(UNIT * np.log(models[0] / models[1]), -3 * UNIT, 3 * UNIT).astype(np.int16))


def _odd_group(ngrams: Ragged, is_candidate: BoolArray) -> BoolArray:
    """Grow a group from the least likely sentences. Each half of the sample is judged by the other's models."""
    row = owners(ngrams.first)
    half = hash_columns(np.arange(len(is_candidate))) % 2
    likelihood = _mean_weights(ngrams, (UNIT * np.log(_frequencies(ngrams.items))).astype(np.int32))
    group = is_candidate & (likelihood <= np.quantile(likelihood[is_candidate], SEED_SHARE))
    for _ in range(ITERATIONS):
        before = group.copy()
        for judged in (0, 1):
            teaches = is_candidate & (half != judged)
            weights = _log_odds(ngrams.items[(teaches & group)[row]], ngrams.items[(teaches & ~group)[row]])
            group = np.where(half == judged, is_candidate & (_mean_weights(ngrams, weights) > 0), group)
        if (group == before).all():
            break
    return group


def _word_shares(letters: pa.Array, rows: BoolArray) -> Counter[str]:
    counted = pc.value_counts(pc.utf8_split_whitespace(pc.utf8_trim(letters.filter(rows), " ")).flatten())
    counts = counted.field("counts").to_numpy()
    return Counter(dict(zip(counted.field("values").to_pylist(), counts / counts.sum(), strict=True)))


def _use_of_common_words(owner: Counter[str], user: Counter[str]) -> float:
    """Return how often one text uses the typical common word of another, as a share of how often that one does."""
    return float(np.median([user[word] / share for word, share in owner.most_common(COMMON_WORDS)]))


def _is_language(letters: pa.Array, translations: pa.Array, group: BoolArray, rest: BoolArray) -> bool:
    if not FEWEST_SENTENCES <= group.sum() < LARGEST_SHARE * rest.sum():
        return False
    odd, usual = (_word_shares(letters, rows) for rows in (group, rest))
    has_own_words = sum(share for _, share in odd.most_common(COMMON_WORDS)) >= OWN_WORDS_SHARE
    is_unknown = sum(share for word, share in odd.items() if word in usual) < KNOWN_WORDS_SHARE
    is_apart = max(_use_of_common_words(odd, usual), _use_of_common_words(usual, odd)) < SHARED_WORDS_RATIO
    # Lists of names and terse labels lack the common words too, but then so do their translations.
    usual_translations, odd_translations = (_word_shares(translations, rows) for rows in (rest, group))
    is_prose = _use_of_common_words(usual_translations, odd_translations) >= 2 * SHARED_WORDS_RATIO
    return has_own_words and is_unknown and is_apart and is_prose


def foreign_languages(sample: pa.Table) -> list[Foreign]:
    letters = _letters(sample)
    found = []
    for side, other_side in (("source", "target"), ("target", "source")):
        ngrams = _ngrams(letters[side])
        row = owners(ngrams.first)
        rest = pc.utf8_length(letters[side]).to_numpy() >= SHORTEST
        for _ in range(MOST_LANGUAGES):
            if rest.sum() < 2 * FEWEST_SENTENCES:
                break
            group = _odd_group(ngrams, rest)
            rest = rest & ~group
            if not _is_language(letters[side], letters[other_side], group, rest):
                break
            found.append(Foreign(side, _log_odds(ngrams.items[group[row]], ngrams.items[rest[row]])))
    return found


def is_foreign(pairs: pa.Table, languages: Sequence[Foreign]) -> BoolArray:
    found = np.zeros(len(pairs), np.bool_)
    by_side = _letters(pairs) if languages else {}
    for side, weights in languages:
        letters = by_side[side]
        found |= (_mean_weights(_ngrams(letters), weights) > MARGIN) & (pc.utf8_length(letters).to_numpy() >= SHORTEST)
    return found
