"""The corrections that users have made, indexed by their words and bigrams.

Nothing here depends on a model, so corrections carry over to its next version as they are. Learning one only files it:
it is aligned and cut into phrases when a sentence needs it.
"""

import heapq
import itertools
import threading
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from foldwise.arrays.flat import Int32Array, row
from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE
from foldwise.formats.tables.corrections import Journal
from foldwise.metrics.error_rates import levenshtein
from foldwise.text.checks import reason_to_refuse
from foldwise.translation.memory.index import Match, as_arrow, words_of
from foldwise.translation.memory.sentences import Languages, sentence_pairs

NEAREST = 4  # corrections that a sentence consults as fuzzy matches
RECENT = 24  # and those that it consults for its single words and bigrams
RECENT_WORDS = 200  # about so many words of the latter are aligned for a short sentence, which bounds its time
DEPTH = 3  # at most so many of them are for one word or bigram
LEAST_RECENT = 3  # so many of them are consulted, however long they are
VOTERS = 100  # per bigram: the newest corrections that may turn out to be fuzzy matches
CLOSE_RATE = 0.5  # a correction that matches a sentence so well is taken to be meant for it too

Correction = tuple[str, str]  # a text and its translation


class _CorrectedText(NamedTuple):
    """A corrected text, or one of its sentences."""

    source: str
    target: str
    correction: Correction
    words: Int32Array  # as `words_of` gives them


def is_close_correction(match: Match) -> bool:
    return match.age is not None and match.rate >= CLOSE_RATE


def _source_key(text: str) -> str:
    return unicodedata.normalize("NFD", text)


def _posting_keys(words: Int32Array) -> tuple[list[int], list[int]]:
    """Return the distinct keys of a text's words, and those of its bigrams, where its two ends count as words."""
    unigrams = words.tolist()
    if not unigrams:
        return [], []
    bigrams = [((first + 1) << 31) | second for first, second in itertools.pairwise([0, *unigrams, 0])]
    return list(dict.fromkeys(unigrams)), list(dict.fromkeys(bigrams))


def _unlist(index: dict[Any, list[int]], key: int | str, number: int) -> None:
    index[key].remove(number)
    if not index[key]:
        del index[key]


class Corrections:
    """An index of corrections, which threads may share."""

    def __init__(self, languages: Languages | None, journal: Journal | None = None) -> None:
        self._languages = languages
        self._journal = journal
        self._lock = threading.Lock()  # guards the index
        self._writing = threading.Lock()  # guards the journal, so that readers never wait for the disk
        self._entries: dict[int, _CorrectedText] = {}  # by number; a newer one has a higher number
        self._numbers = itertools.count()
        self._made: dict[Correction, list[int]] = {}  # each correction's entries
        self._by_source: dict[str, list[int]] = defaultdict(list)
        self._postings: dict[int, list[int]] = defaultdict(list)
        self._index(journal.pairs() if journal else [])

    def __len__(self) -> int:
        return len(self._made)

    def _with_sentences(self, correction: Correction) -> list[Correction]:
        if not self._languages:
            return [correction]
        source, target = correction
        return [correction, *sentence_pairs(source, target, self._languages)]

    def _index(self, corrections: Sequence[Correction]) -> None:
        parts_by_correction = [self._with_sentences(correction) for correction in corrections]
        sources = [source for parts in parts_by_correction for source, _ in parts]
        source_words = words_of(as_arrow(sources))
        rows = itertools.count()
        with self._lock:
            for correction, parts in zip(corrections, parts_by_correction, strict=True):
                self._drop(correction)
                numbers = [next(self._numbers) for _ in parts]
                self._made[correction] = numbers
                for number, (source, target) in zip(numbers, parts, strict=True):
                    words = row(source_words, next(rows))
                    if number == numbers[0] and len(parts) > 1:
                        words = words[:0]  # its sentences stand for it
                    self._add_entry(number, _CorrectedText(source, target, correction, words))

    def _add_entry(self, number: int, entry: _CorrectedText) -> None:
        self._entries[number] = entry
        self._by_source[_source_key(entry.source)].append(number)
        for key in itertools.chain.from_iterable(_posting_keys(entry.words)):
            self._postings[key].append(number)

    def _drop(self, correction: Correction) -> None:
        for number in self._made.pop(correction, ()):
            self._drop_entry(number)

    def _drop_entry(self, number: int) -> None:
        entry = self._entries.pop(number)
        _unlist(self._by_source, _source_key(entry.source), number)
        for key in itertools.chain.from_iterable(_posting_keys(entry.words)):
            _unlist(self._postings, key, number)

    def _break_up(self, correction: Correction, kept: list[int]) -> None:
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

    def _kept_without(self, number: int) -> dict[Correction, list[int]]:
        """Return the corrections that change when an entry is taken back, each with the entries that stay."""
        entry = self._entries[number]
        whole, *sentences = self._made[entry.correction]
        if number == whole:
            return {entry.correction: []}
        staying = [
            sentence
            for sentence in sentences
            if _source_key(self._entries[sentence].source) != _source_key(entry.source)
        ]
        kept = {entry.correction: staying}
        # An earlier correction of the same paragraph would come back, and hide the sentences that stay.
        for earlier in self._by_source[_source_key(entry.correction[0])]:
            correction = self._entries[earlier].correction
            if staying and earlier < whole and self._made[correction][0] == earlier:
                kept[correction] = self._made[correction][1:]
        return kept

    def _texts(self, numbers: list[int]) -> list[Correction]:
        entries = [self._entries[number] for number in numbers]
        return [(entry.source, entry.target) for entry in entries]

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
            numbers = self._by_source.get(_source_key(source))
            if not numbers:
                return False
            kept = self._kept_without(numbers[-1])
            if self._journal:
                self._journal.rewrite({correction: self._texts(rest) for correction, rest in kept.items()})
            with self._lock:
                for correction, rest in kept.items():
                    self._break_up(correction, rest)
        return True

    def exact(self, texts: Sequence[str]) -> list[str | None]:
        """Return the newest corrected translation of each text, or None."""
        translations = []
        with self._lock:
            for text in texts:
                numbers = self._by_source.get(_source_key(text))
                translations.append(self._entries[numbers[-1]].target if numbers else None)
        return translations

    def _nearest(self, length: int, bigram_postings: list[list[int]]) -> list[int]:
        """Return the entries that share the most bigrams with a text, for their lengths. The newer wins a tie."""
        votes = Counter(itertools.chain.from_iterable(postings[-VOTERS:] for postings in bigram_postings))

        def similarity(number: int) -> tuple[float, int]:
            return votes[number] / (len(self._entries[number].words) + length), number

        return heapq.nlargest(NEAREST, votes, key=similarity)

    def _recent(self, length: int, word_postings: list[list[int]], bigram_postings: list[list[int]]) -> list[int]:
        """Return the newest entries for a text's words and bigrams, the rarest first, as far as there is time."""
        rare_first = sorted(word_postings, key=len) + sorted(bigram_postings, key=len)
        candidates: list[int] = []
        for depth in range(1, DEPTH + 1):
            candidates += [postings[-depth] for postings in rare_first if len(postings) >= depth]
        chosen: list[int] = []
        words_to_align = 0
        for number in itertools.islice(dict.fromkeys(candidates), RECENT):
            words_to_align += len(self._entries[number].words)
            if len(chosen) >= LEAST_RECENT and words_to_align > RECENT_WORDS + 4 * length:
                break
            chosen.append(number)
        return chosen

    def _is_current(self, number: int) -> bool:
        return self._by_source[_source_key(self._entries[number].source)][-1] == number

    def _consulted(self, words: Int32Array) -> list[_CorrectedText]:
        """Return the entries that a text consults, the newest first. One that was corrected again is left out."""
        with self._lock:
            word_keys, bigram_keys = _posting_keys(words)
            word_postings = [self._postings[key] for key in word_keys if key in self._postings]
            bigram_postings = [self._postings[key] for key in bigram_keys if key in self._postings]
            nearest = self._nearest(len(words), bigram_postings)
            recent = self._recent(len(words), word_postings, bigram_postings)
            newest_first = sorted({*nearest, *recent}, reverse=True)
            return [self._entries[number] for number in newest_first if self._is_current(number)]

    def matches(self, texts: Sequence[str]) -> list[list[Match]]:
        """Return for each text the corrections that may teach something about it, whatever their match rate."""
        text_words = words_of(as_arrow(texts))
        matches_by_text = []
        for text in range(len(texts)):
            words = row(text_words, text)
            matches = []
            for age, entry in enumerate(self._consulted(words)):
                rate = 1 - levenshtein(words, entry.words) / max(len(words), len(entry.words))
                matches.append(Match(float(rate), entry.source, entry.target, age))
            matches_by_text.append(matches)
        return matches_by_text
