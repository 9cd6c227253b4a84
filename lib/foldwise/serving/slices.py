"""Translating in slices, between which a request gives way to shorter ones, or stops."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from foldwise.serving.workers import give_way
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.engine import Engine, Kind, Part, SentenceResult
from foldwise.translation.segments.sentence import PreparedSentence

T = TypeVar("T")
SLICE_CHARACTERS = 5000  # a few tenths of a second. Smaller slices share fewer phrases, and so are slower.


def slices_of(items: Iterable[T], length: Callable[[T], int], limit: int = SLICE_CHARACTERS) -> list[list[T]]:
    """Cut items into runs whose length is within a limit. Only a run of one item can be longer."""
    slices: list[list[T]] = []
    room = 0
    for item in items:
        size = length(item) + 1
        if size > room:
            slices.append([])
            room = limit
        slices[-1].append(item)
        room -= size
    return slices


class SlicedEngine(Engine):
    """An engine that gives way to other requests within a long text too."""

    def parts(self, text: str, codec: Codec, kind: Kind) -> list[Part]:
        give_way()
        return super().parts(text, codec, kind)

    def sentences(self, sentences: list[PreparedSentence], codec: Codec, pop_limit: int | None) -> list[SentenceResult]:
        translations = []
        for part in slices_of(sentences, lambda sentence: len(sentence.plain)):
            give_way()
            translations += super().sentences(part, codec, pop_limit)
        return translations
