"""The corrections that users have made, indexed by their words and pairs of words.

Nothing here depends on a model, so corrections carry over to its next version as they are. Learning one only files it:
it is aligned and cut into phrases when a sentence needs it.
"""

import heapq
import itertools
import threading
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Int32Array, row
from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE
from foldwise.formats.corrections import Journal
from foldwise.metrics.error_rates import levenshtein
from foldwise.text.checks import reason_to_refuse
from foldwise.translation.memory.index import Match, as_arrow, words_of
from foldwise.translation.memory.sentences import Languages, sentence_pairs

NEAREST, RECENT = 4, 24  # corrections that a sentence consults for their likeness, and for single words and pairs
RECENT_WORDS = 200  # about so many words of the latter are aligned for a short sentence, which bounds its time
DEPTH = 3  # at most so many of them are for one word or pair
VOTERS = 100  # per pair of words: the newest corrections that may turn out to be near matches


class _Entry(NamedTuple):
    """A corrected text, or one of its sentences."""

    source: str
    target: str
    correction: tuple[str, str]
    words: Int32Array  # as `words_of` gives them


def _key(text: str) -> str:
    return unicodedata.normalize("NFD", text)


def _keys(words: Int32Array) -> tuple[list[int], list[int]]:
    """Of its words, and of its pairs of words, where its two ends count as words."""
    own = words.tolist()
    pairs = [(one + 1) << 31 | other for one, other in itertools.pairwise([0, *own, 0])] if own else []
    return list(dict.fromkeys(own)), list(dict.fromkeys(pairs))


class Corrections:
    """Threads may share it."""

    def __init__(self, languages: Languages | None, journal: Journal | None = None) -> None:
        self._languages, self._journal = languages, journal
        self._lock, self._writing = threading.Lock(), threading.Lock()  # readers never wait for the disk
        self._entries: dict[int, _Entry] = {}  # by number; a newer one has a higher number
        self._numbers = itertools.count()
        self._made: dict[tuple[str, str], list[int]] = {}  # each correction's entries
        self._by_source: dict[str, list[int]] = defaultdict(list)
        self._postings: dict[int, list[int]] = defaultdict(list)
        self._index(journal.pairs() if journal else [])

    def __len__(self) -> int:
        return len(self._made)

    def _index(self, corrections: Sequence[tuple[str, str]]) -> None:
        parts = [[own, *(sentence_pairs(*own, self._languages) if self._languages else [])] for own in corrections]
        words, at = words_of(as_arrow([source for own in parts for source, _ in own])), itertools.count()
        with self._lock:
            for correction, own in zip(corrections, parts, strict=True):
                self._drop(correction)
                numbers = self._made[correction] = [next(self._numbers) for _ in own]
                for number, (source, target) in zip(numbers, own, strict=True):
                    found = row(words, next(at))
                    is_cut = number == numbers[0] and len(own) > 1  # its sentences stand for it
                    self._entries[number] = entry = _Entry(source, target, correction, found[:0] if is_cut else found)
                    self._by_source[_key(source)].append(number)
                    for key in itertools.chain(*_keys(entry.words)):
                        self._postings[key].append(number)

    def _drop(self, correction: tuple[str, str]) -> None:
        for number in self._made.pop(correction, ()):
            self._drop_entry(number)

    def _drop_entry(self, number: int) -> None:
        entry = self._entries.pop(number)
        places = [(self._postings, key) for key in itertools.chain(*_keys(entry.words))]
        for index, key in [(self._by_source, _key(entry.source)), *places]:
            index[key].remove(number)  # type: ignore[index]
            if not index[key]:  # type: ignore[index]
                del index[key]  # type: ignore[attr-defined]

    def _break_up(self, correction: tuple[str, str], kept: list[int]) -> None:
        """Drop a correction, but for some of its sentences, which become corrections of the same age."""
        for number in self._made.pop(correction):
            entry = self._entries[number]
            sentence = (entry.source, entry.target)
            has_newer_copy = self._made.get(sentence, [number])[0] > number
            if number not in kept or has_newer_copy:
                self._drop_entry(number)
                continue
            self._drop(sentence)
            self._entries[number] = entry._replace(correction=sentence)
            self._made[sentence] = [number]

    def _kept_without(self, number: int) -> dict[tuple[str, str], list[int]]:
        """The corrections that change when an entry is taken back, each with the entries that stay."""
        entry = self._entries[number]
        whole, *sentences = self._made[entry.correction]
        if number == whole:
            return {entry.correction: []}
        others = [other for other in sentences if _key(self._entries[other].source) != _key(entry.source)]
        kept = {entry.correction: others}
        # An earlier correction of the same paragraph would come back, and hide the sentences that stay.
        for earlier in self._by_source[_key(entry.correction[0])]:
            correction = self._entries[earlier].correction
            if others and earlier < whole and self._made[correction][0] == earlier:
                kept[correction] = self._made[correction][1:]
        return kept

    def add(self, source: str, target: str) -> None:
        for role, text in (("text", source), ("translation", target)):
            if not isinstance(text, str) or not text.strip() or len(text) > MAX_LINE:
                raise InputError(
                    f"a correction's {role} must be a string of 1 to {MAX_LINE:,} characters, and not blank."
                )
            if text != text.encode(errors="replace").decode():
                raise InputError(f"this correction's {role} has half of a Unicode surrogate pair. Remove it.")
        if reason := reason_to_refuse(source, target):
            raise InputError(
                f"this correction's translation {reason}. Keep the text's placeholders and tags as they are."
            )
        with self._writing:
            if self._journal:
                self._journal.add(source, target)
            self._index([(source, target)])

    def remove(self, source: str) -> bool:
        """Take back the newest correction of a text, or of one sentence in it. Returns whether there was one."""
        with self._writing:
            numbers = self._by_source.get(_key(source))
            if not numbers:
                return False
            kept = self._kept_without(numbers[-1])
            if self._journal:
                self._journal.rewrite(
                    {correction: [self._entries[number][:2] for number in rest] for correction, rest in kept.items()}
                )
            with self._lock:
                for correction, rest in kept.items():
                    self._break_up(correction, rest)
        return True

    def exact(self, texts: Sequence[str]) -> list[str | None]:
        with self._lock:
            return [
                self._entries[own[-1]].target if (own := self._by_source.get(_key(text))) else None for text in texts
            ]

    def _consulted(self, words: Int32Array) -> list[_Entry]:
        """The newest first. A text that was corrected again counts only as it is now."""
        with self._lock:
            singles, pairs = ([self._postings[key] for key in own if key in self._postings] for own in _keys(words))
            votes = Counter(itertools.chain.from_iterable(own[-VOTERS:] for own in pairs))
            nearest = heapq.nlargest(
                NEAREST, votes, key=lambda own: (votes[own] / (len(self._entries[own].words) + len(words)), own)
            )
            rare_first = sorted(singles, key=len) + sorted(pairs, key=len)
            recent = dict.fromkeys(
                own[-depth] for depth in range(1, DEPTH + 1) for own in rare_first if len(own) >= depth
            )
            sizes = itertools.accumulate(len(self._entries[own].words) for own in itertools.islice(recent, RECENT))
            fitting = itertools.compress(recent, (size <= RECENT_WORDS + 4 * len(words) for size in sizes))
            numbers = sorted({*nearest, *itertools.islice(recent, 3), *fitting}, reverse=True)
            return [own for at in numbers if self._by_source[_key((own := self._entries[at]).source)][-1] == at]

    def matches(self, texts: Sequence[str]) -> list[list[Match]]:
        """For each, the corrections that may teach something about it, whatever their rate."""
        every, found = words_of(as_arrow(texts)), []
        for words in (row(every, at) for at in range(len(texts))):
            entries = self._consulted(words)
            rates = 1 - np.array([levenshtein(words, own.words) / max(len(words), len(own.words)) for own in entries])
            found.append([Match(rate, *entries[age][:2], age) for age, rate in enumerate(rates.tolist())])
        return found
