"""Translating text in this process, without Spark or Java."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.errors import InputError
from foldwise.text.segments import Segment, Translation, warn_of_untranslated
from foldwise.translation.memory.aids import Aids, languages_of
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine
from foldwise.translation.segments.lists import nbest

T = TypeVar("T")
BATCH_WORDS = 16_000  # a batch scores each of its distinct phrases once, so larger is faster, at a cost in memory
SMALLEST_BATCH_WORDS = 200


def _rounded_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def word_batches(lines: Sequence[str], workers: int, count: int = 1) -> list[Sequence[str]]:
    """Cut lines into runs: small enough to bound memory, and several for each worker, so that all finish together.

    `count` is the length of the n-best lists. Long ones take more memory.
    """
    words_so_far = np.cumsum([len(line) // 5 + 1 for line in lines])  # estimated from the characters
    total = int(words_so_far[-1]) if lines else 0
    rounds = _rounded_up(total * (1 + count // 25), BATCH_WORDS * workers)
    batches = max(rounds * workers, 1)
    batch_words = max(_rounded_up(total, batches), SMALLEST_BATCH_WORDS)
    cuts = np.searchsorted(words_so_far, np.arange(batch_words, total, batch_words)) + 1
    bounds = np.unique([0, *cuts, len(lines)]).tolist()
    return [lines[start:end] for start, end in itertools.pairwise(bounds)]


def is_too_unsure(segment: Segment, min_confidence: float) -> bool:
    """Return whether it has a translation, and that is to be withheld."""
    return segment.confidence < min_confidence and segment.origin != "untranslated" and bool(segment.text.strip())


def left_untranslated(source: str, segment: Segment) -> Segment:
    """Return what takes the place of a withheld translation. It keeps the confidence and the doubts."""
    return Segment(source, "untranslated", confidence=segment.confidence, doubts=segment.doubts)


def _withhold(sources: Sequence[str], segments: list[Segment], min_confidence: float) -> list[Segment]:
    return [
        left_untranslated(source, segment) if is_too_unsure(segment, min_confidence) else segment
        for source, segment in zip(sources, segments, strict=True)
    ]


def _check_min_confidence(min_confidence: float) -> None:
    if not 0 <= min_confidence <= 1:
        raise InputError(f"min_confidence cannot be {min_confidence}: it should be from 0 to 1.")


class TextTranslator:
    """A model, ready to translate. Threads may share one."""

    _engine_class = Engine

    def __init__(self, model: Model, aids: Aids | None = None, corrections: Corrections | None = None) -> None:
        self._corrections = Corrections(languages_of(model.text.direction)) if corrections is None else corrections
        self._engine = self._engine_class(model, aids, self._corrections)

    def _run(
        self, lines: Iterable[str], work: Callable[[Sequence[str]], list[T]], count: int, threads: int | None
    ) -> list[T]:
        if isinstance(lines, str):
            raise TypeError("give a list of sentences, not a single string")
        batches = word_batches(list(lines), threads or usable_cores(), count)
        results = in_threads(work, batches, threads) if len(batches) > 1 else map(work, batches)
        return list(itertools.chain.from_iterable(results))

    def segments(
        self,
        lines: Iterable[str],
        *,
        pop_limit: int | None = None,
        threads: int | None = None,
        min_confidence: float = 0.0,
    ) -> list[Segment]:
        """As `translate`, with where each translation came from, its confidence and its doubts."""
        _check_min_confidence(min_confidence)

        def translate_batch(batch: Sequence[str]) -> list[Segment]:
            return _withhold(batch, self._engine.translate(batch, "line", pop_limit), min_confidence)

        return self._run(lines, translate_batch, 1, threads)

    def translate(
        self,
        lines: Iterable[str],
        *,
        pop_limit: int | None = None,
        threads: int | None = None,
        min_confidence: float = 0.0,
    ) -> list[str]:
        """One translation per text, in order. A blank text gives an empty one.

        A text whose translation has less than `min_confidence` is given back as it came.
        """
        _check_min_confidence(min_confidence)
        sources = lines if isinstance(lines, str) else list(lines)  # `segments` refuses a single string
        segments = self.segments(sources, pop_limit=pop_limit, threads=threads)
        warn_of_untranslated(sum(segment.origin == "untranslated" for segment in segments))
        return [segment.text for segment in _withhold(sources, segments, min_confidence)]

    def nbest(
        self, lines: Iterable[str], n: int, *, pop_limit: int | None = None, threads: int | None = None
    ) -> list[list[Translation]]:
        """Up to `n` distinct translations per text, best first. They are the search's, even if the memory has one."""
        if n < 1:
            raise InputError(f"n cannot be {n}: it should be at least 1.")
        return self._run(lines, lambda batch: nbest(self._engine, batch, n, pop_limit), n, threads)

    def learn(self, source: str, translation: str) -> None:
        """From now on this text gets this translation, and other texts get its words and phrases.

        A translation that loses or invents a placeholder or a tag is refused with an `InputError`.
        """
        self._corrections.add(source, translation)

    def forget(self, source: str) -> bool:
        """Take back the newest correction of a text. Returns whether there was one.

        If the text is a sentence of a corrected paragraph, the other sentences stay corrected.
        """
        return self._corrections.remove(source)
