"""How the search's best translation stands among the next best.

Where those say much the same, it is likely to be right. This is the idea of word posteriors (Ueffing and Ney 2007),
applied to runs of letters, so that another ending of a word counts for less than another word.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Ragged, expanded, lengths, offsets, owners, ranges, row_sums, take
from foldwise.metrics.ngrams import clipped_matches, ngram_totals
from foldwise.text.subwords import CONTINUES
from foldwise.translation.decode.decoder import Decoded
from foldwise.translation.decode.nbest import OPTION
from foldwise.translation.decode.text import Codec

COMPARED_TRANSLATIONS = (
    8  # the length of the n-best list, with the best. Longer ones told no more on the catalogs' dev set.
)
RUN_LETTERS = 4  # the length of the runs that are compared
WIDEST_MARGIN = 10.0  # a wider one says no more


class Standing(NamedTuple):
    margin: float = 0.0  # by which its score beats the last of the list
    agreement: float = 0.0  # its share of runs in common with an entry of the list, expected under their posterior
    passed_through: int = 0  # the number of words for which there was no translation


def letters_of(texts: Sequence[str]) -> Ragged:
    """Return the code points of each text."""
    code_points = np.frombuffer(bytearray("".join(texts).encode("utf-32-le", "replace")), np.int32)
    return Ragged(offsets(np.array([len(text) for text in texts], np.int64)), code_points)


def _spelt(translations: Ragged, codec: Codec) -> Ragged:
    """Turn rows of word ids into rows of letters, without spaces."""
    word_ids, numbers = np.unique(translations.items, return_inverse=True)
    spellings = letters_of([word.removeprefix(CONTINUES) for word in codec.spell(word_ids)])
    return expanded(Ragged(translations.first, numbers.astype(np.int32)), spellings)


def standings(decoded: Decoded, codec: Codec) -> list[Standing]:
    """Return that of each list's best. Entries beyond `COMPARED_TRANSLATIONS` play no part."""
    derivations = decoded.derivations
    sizes = np.minimum(np.diff(derivations.first), COMPARED_TRANSLATIONS)
    entries = ranges(derivations.first[:-1], sizes)
    first = offsets(sizes)
    list_of_entry = owners(first)
    scores = derivations.scores[entries]
    deficits = scores[first[:-1]][list_of_entry] - scores
    margins = np.clip(deficits[first[1:] - 1], 0, WIDEST_MARGIN)

    letters = _spelt(take(decoded.words, entries), codec)
    shared_runs = clipped_matches(letters, first, take(letters, first[:-1]), RUN_LETTERS)[:, -1]
    runs = ngram_totals(lengths(letters), RUN_LETTERS)[:, -1]
    overlaps = 2 * shared_runs / np.maximum(runs + runs[first[:-1]][list_of_entry], 1)
    overlaps[first[:-1]] = 1  # even if it is too short for a run
    odds = np.exp(-deficits)
    agreements = np.bincount(list_of_entry, odds * overlaps) / np.bincount(list_of_entry, odds)

    best = decoded.best().derivations
    passed_through = row_sums(best.first_step, decoded.choices.is_copy[best.steps[:, OPTION]])
    return list(map(Standing, margins.tolist(), agreements.tolist(), passed_through.tolist()))


def of_whole_sentence(chunks: Sequence[Standing]) -> Standing:
    """Join the standings of the chunks in which a sentence was searched."""
    count = max(len(chunks), 1)
    return Standing(
        margin=sum(chunk.margin for chunk in chunks) / count,
        agreement=sum(chunk.agreement for chunk in chunks) / count,
        passed_through=sum(chunk.passed_through for chunk in chunks),
    )
