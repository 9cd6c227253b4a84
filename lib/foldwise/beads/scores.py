"""How much likelier a bead's sentences are as translations of each other than as unrelated text.

Each side is generated from the other, and the two log-likelihood ratios are averaged. Lengths follow Gale and Church
(1993), with heavier tails. Words follow IBM Model 1 against their frequencies in the text, as in Moore (2002).
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int64Array, KeyArray, Ragged, offsets
from foldwise.arrays.jit import kernel
from foldwise.beads.lexicon import Lexicon
from foldwise.beads.words import Text

# The numbers of source and of target sentences that a bead may have.
SHAPES = np.array(
    [(1, 1), (1, 2), (2, 1), (2, 2), (1, 3), (3, 1), (2, 3), (3, 2), (1, 4), (4, 1), (3, 3), (1, 5), (5, 1)]
)
WIDEST = int(SHAPES.max())
SAME_STEM_SHARE = 0.8  # of a stem that both texts have equally often: a name, a number or a cognate
MOST_SHARE = 0.9  # of all a stem's partners together
UNSEEN_WORDS = 100  # added to a text's size, so that no word of a short text seems frequent
WORD_WEIGHT = 0.8  # words are not independent
TAIL = 5.0  # the degrees of freedom of the Student's t that differences in length follow
LENGTH_SHAPE = 2.5  # of the gamma distribution that the lengths of unrelated sentences follow
ACROSS_PARAGRAPHS = -2.0  # for each start of a paragraph within a bead
_T_AT_ZERO = math.lgamma((TAIL + 1) / 2) - math.lgamma(TAIL / 2) - math.log(TAIL * math.pi) / 2


class Side(NamedTuple):
    """A text, and what its words say of the other side's."""

    words: Ragged
    length_before: Float64Array  # per sentence, plus one end marker; on a scale that both sides share
    paragraphs_before: Int64Array  # per sentence, plus one end marker
    partners: Ragged  # per stem: the other side's stems that it explains
    lift: Float64Array  # per partner: that one's share, over this stem's frequency
    unexplained: Float64Array  # per stem of the other side: 1 less the sum of its shares


class Stretch(NamedTuple):
    """The sentences from `start` up to `end`."""

    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


def _positions(stems: KeyArray, keys: KeyArray) -> Array:
    """Return each key's position among the sorted stems, or -1."""
    if len(stems) == 0:
        return np.full(len(keys), -1)
    found = np.searchsorted(stems, keys).clip(max=len(stems) - 1)
    return np.where(stems[found] == keys, found, -1)


def _shares(text: Text, other: Text, lexicon: Lexicon) -> tuple[Array, Array, Float64Array]:
    """Return the pairs of stems that the texts have, in order, each with the highest share of its `other` stem."""
    _, same, other_same = np.intersect1d(text.stems, other.stems, assume_unique=True, return_indices=True)
    counts = np.bincount(text.words.items)[same]
    other_counts = np.bincount(other.words.items)[other_same]
    same_share = SAME_STEM_SHARE * np.minimum(counts, other_counts) / np.maximum(counts, other_counts)

    stem = np.concatenate([same, _positions(text.stems, lexicon.source)])
    partner = np.concatenate([other_same, _positions(other.stems, lexicon.target)])
    share = np.concatenate([same_share, lexicon.target_share])
    present = np.flatnonzero((stem >= 0) & (partner >= 0))
    highest_first = present[np.argsort(-share[present], kind="stable")]
    _, distinct = np.unique((stem << 32 | partner)[highest_first], return_index=True)
    kept = highest_first[distinct]
    return stem[kept], partner[kept], share[kept]


def side_of(text: Text, other: Text, lexicon: Lexicon, scale: float) -> Side:
    """Prepare a text as the source of the lexicon. Its lengths are multiplied by `scale`."""
    stem, partner, share = _shares(text, other, lexicon)
    explained = np.bincount(partner, share, len(other.stems))
    share = share * MOST_SHARE / np.maximum(explained[partner], MOST_SHARE)
    frequency = np.bincount(text.words.items) / (len(text.words.items) + UNSEEN_WORDS)
    return Side(
        words=text.words,
        length_before=offsets(text.characters).astype(np.float64) * scale,
        paragraphs_before=offsets(text.starts_paragraph),
        partners=Ragged(offsets(np.bincount(stem, minlength=len(text.stems))), partner.astype(np.int32)),
        lift=share / frequency[stem],
        unexplained=1 - np.minimum(explained, MOST_SHARE),
    )


@kernel
def _word_ratios(given: Side, generated: Side, rows: Stretch, columns: Stretch) -> Float32Array:
    """Return the log ratio of a sentence's words by [end of the given sentences, their number - 1, that sentence]."""
    ratios = np.zeros((rows.end - rows.start + 1, WIDEST, columns.end - columns.start), np.float32)
    lifts = np.zeros(len(given.unexplained))
    words = generated.words
    for end in range(rows.start + 1, rows.end + 1):
        widest = min(WIDEST, end - rows.start)
        for count in range(1, widest + 1):
            start = end - count
            for stem in given.words.items[given.words.first[start] : given.words.first[start + 1]]:
                for entry in range(given.partners.first[stem], given.partners.first[stem + 1]):
                    lifts[given.partners.items[entry]] += given.lift[entry]
            per_word = 1 / max(1, given.words.first[end] - given.words.first[start])
            for sentence in range(columns.start, columns.end):
                logarithm = 0.0
                product = 1.0
                for position in range(words.first[sentence], words.first[sentence + 1]):
                    word = words.items[position]
                    product *= given.unexplained[word] + lifts[word] * per_word
                    if not 1e-200 < product < 1e200:
                        logarithm += math.log(product)
                        product = 1.0
                ratios[end - rows.start, count - 1, sentence - columns.start] = logarithm + math.log(product)
        for stem in given.words.items[given.words.first[end - widest] : given.words.first[end]]:
            for entry in range(given.partners.first[stem], given.partners.first[stem + 1]):
                lifts[given.partners.items[entry]] = 0.0
    return ratios


@kernel
def _one_sided_scores(side: Side, stretch: Stretch, variance: float) -> Float64Array:
    """Return the part of a bead's score that one side decides, by [end of its sentences, their number]."""
    scores = np.zeros((stretch.end - stretch.start + 1, WIDEST + 1))
    scale = side.length_before[-1] / (len(side.length_before) - 1) / LENGTH_SHAPE
    for end in range(stretch.start + 1, stretch.end + 1):
        for count in range(1, min(WIDEST, end - stretch.start) + 1):
            length = side.length_before[end] - side.length_before[end - count]
            shape = LENGTH_SHAPE * count
            if_unrelated = (shape - 1) * math.log(length / scale) - length / scale - math.lgamma(shape)
            if_unrelated -= math.log(scale)
            if_translated = _T_AT_ZERO - math.log(variance * length) / 2  # at best
            paragraphs = side.paragraphs_before[end] - side.paragraphs_before[end - count + 1]
            scores[end - stretch.start, count] = (if_translated - if_unrelated) / 2 + ACROSS_PARAGRAPHS * paragraphs
    return scores


@kernel
def bead_scores(source: Side, target: Side, rows: Stretch, columns: Stretch, variance: float) -> Float32Array:
    """Return the log ratio of each bead by [end in the rows, end in the columns, shape].

    `variance` is that of the difference between the two lengths, per character.
    """
    target_words = _word_ratios(source, target, rows, columns)
    source_words = _word_ratios(target, source, columns, rows)
    source_scores = _one_sided_scores(source, rows, variance)
    target_scores = _one_sided_scores(target, columns, variance)
    scores = np.full((len(source_scores), len(target_scores), len(SHAPES)), -np.inf, np.float32)
    for i in range(1, len(source_scores)):
        for j in range(1, len(target_scores)):
            for shape in range(len(SHAPES)):
                height = SHAPES[shape, 0]
                width = SHAPES[shape, 1]
                if height > i or width > j:
                    continue
                words = 0.0
                for sentence in range(j - width, j):
                    words += target_words[i, height - 1, sentence]
                for sentence in range(i - height, i):
                    words += source_words[j, width - 1, sentence]
                source_length = source.length_before[rows.start + i] - source.length_before[rows.start + i - height]
                target_length = (
                    target.length_before[columns.start + j] - target.length_before[columns.start + j - width]
                )
                squared = (source_length - target_length) ** 2 / (variance * (source_length + target_length) / 2)
                misfit = (TAIL + 1) / 2 * math.log(1 + squared / TAIL)
                one_sided = source_scores[i, height] + target_scores[j, width]
                scores[i, j, shape] = WORD_WEIGHT * words / 2 + one_sided - misfit
    return scores
