"""The checks that a translation fails, in words for its reviewer."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import regex

from foldwise.text.checks import breaks_details
from foldwise.text.subwords import whole_words
from foldwise.text.verbatim import UNSPACED, digits_of
from foldwise.translation.meaning.checks import Gap

BRACKETS_DIFFER = "the brackets differ from the source's"
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{UNSPACED}]]"  # in a script without spaces, a token is the only word there is
_WORD_BEFORE = regex.compile(rf"(?r)(?:{_LETTER}+['’-]?)*", regex.V1)
_WORD_AFTER = regex.compile(rf"(?:['’-]?{_LETTER}+)*", regex.V1)
_HAS_LETTER = regex.compile(_LETTER, regex.V1)
_NUMBER = regex.compile(r"\d+(?:[.,:]\d+)*")


class Source(Protocol):
    """What is needed of a `PreparedSentence`."""

    tokens: list[str]
    spaced: list[bool]
    spans: list[tuple[int, int]]

    @property
    def written(self) -> str: ...

    def original(self, token: int) -> str: ...


class Doubts(NamedTuple):
    reasons: tuple[str, ...] = ()
    omitted: tuple[int, ...] = ()  # the numbers of the source's tokens that are left out


def _no_trace(word: str) -> str:
    return f'no trace of "{word}"'


def _no_source(word: str) -> str:
    return f'"{word}" has no source'


def _whole_word(text: str, start: int, end: int) -> str:
    """Widen a part of a text to the word that it is in, as from `'t` to `don't`."""
    if _HAS_LETTER.search(text, start, end):
        start = _WORD_BEFORE.match(text, 0, start).start()
        end = _WORD_AFTER.match(text, end).end()
    return text[start:end]


def _source_words(source: Source, spans: Sequence[tuple[int, int]]) -> list[str]:
    """Spell some runs of tokens as the user wrote them."""
    text = ""
    starts = []
    ends = []
    for token, is_spaced in enumerate(source.spaced):
        text += " " if is_spaced else ""
        starts.append(len(text))
        text += source.original(token)
        ends.append(len(text))
    return [_whole_word(text, starts[start], ends[end - 1]) for start, end in spans]


def _target_word(words: Sequence[str], position: int, text: str) -> str:
    """Spell the whole word that one of the model's words belongs to, as the finished text has it."""
    word = whole_words(words)[len(whole_words(words[: position + 1])) - 1]
    # The edges are tested apart from the word: with them in it, each pattern would take 30 ms to compile.
    for found in regex.finditer(regex.escape(word), text, regex.V1 | regex.IGNORECASE, overlapped=True):
        start, end = found.span()
        continues_a_word = start and _HAS_LETTER.match(text, start) and _HAS_LETTER.match(text, start - 1)
        if not continues_a_word and not _HAS_LETTER.match(text, end):
            return _whole_word(text, start, end)
    return word


def _of_gaps(source: Source, words: Sequence[str], text: str, firm_gaps: Sequence[Gap]) -> Doubts:
    spans = [source.spans[gap.position] for gap in firm_gaps if gap.is_omission]
    invented = [_target_word(words, gap.position, text) for gap in firm_gaps if not gap.is_omission]
    reasons = (*map(_no_trace, _source_words(source, spans)), *map(_no_source, invented))
    return Doubts(reasons, tuple(token for span in spans for token in range(*span)))


def _numbers_beyond(text: str, other: str) -> list[str]:
    """Return the numbers of a text, as it writes them, that have digits for which the other has no partner."""
    surplus = Counter(digits_of(text)) - Counter(digits_of(other))
    having_surplus = [number for number in _NUMBER.findall(text) if surplus.keys() & digits_of(number)]
    changed = Counter(having_surplus) - Counter(_NUMBER.findall(other))
    return list(changed)


def _of_details(source: Source, text: str) -> Doubts:
    lost = _numbers_beyond(source.written, text)
    reasons = [*map(_no_trace, lost), *map(_no_source, _numbers_beyond(text, source.written))]
    if breaks_details(_NUMBER.sub("", source.written), _NUMBER.sub("", text)):
        reasons.append(BRACKETS_DIFFER)
    omitted = [token for token, spelling in enumerate(source.tokens) if set(lost) & set(_NUMBER.findall(spelling))]
    return Doubts(tuple(reasons), tuple(omitted))


def doubts_of(source: Source, words: Sequence[str], text: str, gaps: Sequence[Gap], keeps_details: bool) -> Doubts:
    """Name the firm gaps of a translation, and unless it `keeps_details`, the numbers and brackets that it changes.

    `words` are the model's, and `text` is what was made of them.
    """
    firm_gaps = [gap for gap in gaps if gap.is_firm]
    of_gaps = _of_gaps(source, words, text, firm_gaps) if firm_gaps else Doubts()
    of_details = Doubts() if keeps_details else _of_details(source, text)
    reasons = dict.fromkeys(of_gaps.reasons + of_details.reasons)
    return Doubts(tuple(reasons), tuple(sorted({*of_gaps.omitted, *of_details.omitted})))
