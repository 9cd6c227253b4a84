"""What can be measured of a finished translation without a reference, as in Blatz and others (2004)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, owners
from foldwise.translation.align.lexicon import Linked
from foldwise.translation.confidence.standing import Standing
from foldwise.translation.decode.text import Codec
from foldwise.translation.lm.table import word_scores
from foldwise.translation.meaning.checks import Gap
from foldwise.translation.model.layout import UNKNOWN_FEATURE, UNKNOWN_PENALTY
from foldwise.translation.model.model import Model

# Of a longer sentence, only so many words are aligned and scored. That bounds the time, and keeps its signals in the
# range of those that the coefficients were fitted on.
MOST_WORDS = 60
LONGEST_MEAN_WORD = 12  # in letters: likewise
# These stand in for a model that has no aligner, or no language model of words.
USUAL_LEXICAL = 0.5
USUAL_FLUENCY = -1.0

Link = Callable[[Codec, Ragged, Ragged], Linked]


class Draft(NamedTuple):
    """A sentence's translation in the model's words, and how it came about."""

    source: Sequence[str]  # not empty
    target: Sequence[str]
    gaps: Sequence[Gap]
    is_repair: bool
    score: float  # of the search's best
    standing: Standing  # likewise
    match_rate: float  # of the nearest fuzzy match
    match_words: set[str]  # those that the fuzzy matches' translations have


class Signals(NamedTuple):
    """A share or a mean over the translation's words counts each by its letters, as chrF does."""

    score: float  # the search's, per source word, without the penalty for passing words through
    margin: float  # the root of that in `Standing`
    agreement: float
    lexical: float  # the mean probability of its words, given the source words that they are aligned to
    fluency: float  # the language model's log probability, per letter
    omitted: float  # the surprise of its omissions, per source word
    invented: float
    unknown: float  # the share of source words that were passed through, or translated as a relative
    match_rate: float
    from_matches: float  # the share of it that the fuzzy matches' translations have
    repaired: float  # 1 for a repair
    length: float  # the logarithm of the number of source words
    word_length: float  # the mean of its words, in letters


def _lexical(sources: Ragged, targets: Ragged, letters: Array, model: Model, codec: Codec, link: Link) -> Array:
    if model.aligner is None:
        return np.full(len(targets.first) - 1, USUAL_LEXICAL)
    rows = owners(targets.first)
    return np.bincount(rows, letters * link(codec, sources, targets).target_chances) / np.bincount(rows, letters)


def _fluency(targets: Ragged, letters: Array, model: Model) -> Array:
    ngrams = next((entry.ngrams for entry in model.language_models if entry.stream == "words"), None)
    if ngrams is None:
        return np.full(len(targets.first) - 1, USUAL_FLUENCY)
    first_score = targets.first + np.arange(len(targets.first))  # each sentence's end has a score too
    log_probabilities = np.bincount(owners(first_score), word_scores(ngrams, targets))
    return log_probabilities / (np.bincount(owners(targets.first), letters) + 1)


def _signals(draft: Draft, lexical: float, fluency: float, unknown_words: int, unknown_penalty: float) -> Signals:
    words = len(draft.source)
    letters = sum(map(len, draft.target))
    standing = draft.standing
    return Signals(
        score=(draft.score - unknown_penalty * standing.passed_through) / words,
        margin=math.sqrt(standing.margin),
        agreement=standing.agreement,
        lexical=lexical,
        fluency=fluency,
        omitted=sum(gap.surprise for gap in draft.gaps if gap.is_omission) / words,
        invented=sum(gap.surprise for gap in draft.gaps if not gap.is_omission) / words,
        unknown=max(standing.passed_through, unknown_words) / words,
        match_rate=draft.match_rate,
        from_matches=sum(len(word) for word in draft.target if word in draft.match_words) / max(letters, 1),
        repaired=float(draft.is_repair),
        length=math.log(min(words, MOST_WORDS)),
        word_length=min(letters / max(len(draft.target), 1), LONGEST_MEAN_WORD),
    )


def signals_of(drafts: Sequence[Draft], model: Model, codec: Codec, link: Link) -> list[Signals]:
    """Measure a batch. No draft's signals depend on the others."""
    if not drafts:
        return []
    target_words = [draft.target[:MOST_WORDS] or [" "] for draft in drafts]  # the aligner takes no empty sentence
    sources = codec.encode([draft.source[:MOST_WORDS] for draft in drafts])
    targets = codec.encode(target_words)
    letters = np.array([len(word) for words in target_words for word in words], np.float64)
    lexical = _lexical(sources, targets, letters, model, codec, link).tolist()
    fluency = _fluency(targets, letters, model).tolist()
    unknown_penalty = UNKNOWN_PENALTY * model.weights[UNKNOWN_FEATURE][0]
    unknown = [sum(word.isalpha() and not codec.source_count(word) for word in draft.source) for draft in drafts]
    return [_signals(*measured, unknown_penalty) for measured in zip(drafts, lexical, fluency, unknown, strict=True)]
