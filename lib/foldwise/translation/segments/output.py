"""What the translate job gets for a batch of texts."""

from collections.abc import Sequence
from typing import NamedTuple

from foldwise.translation.model.layout import UNKNOWN_FEATURE
from foldwise.translation.segments.engine import Engine, Kind
from foldwise.translation.segments.lists import nbest
from foldwise.translation.segments.results import Segment, Translation
from foldwise.translation.segments.translator import word_batches


class Request(NamedTuple):
    kind: Kind
    nbest: int | None
    pop_limit: int | None


class Written(NamedTuple):
    segments: list[Segment]
    nbest: bytes


def nbest_line(number: int, translation: Translation) -> str:
    """Moses's format, with the segmentation as its fifth field. `|` in the text is escaped as Moses does."""
    values = " ".join(
        f"{name}= {' '.join(f'{value + 0.0:.7g}' for value in own)}"
        for name, own in translation.features.items()
        if name != UNKNOWN_FEATURE
    )
    spans, at = [], 0
    for start, end, _, target in translation.phrases:
        size = len(target.split(" ")) if target else 0
        spans.append("=".join(f"{a}" if b - a == 1 else f"{a}-{b - 1}" for a, b in ((start, end), (at, at + size))))
        at += size
    text = translation.text.replace("|", "&#124;")
    return f"{number} ||| {text} ||| {values} ||| {translation.score:.7g} ||| {' '.join(spans)}\n"


def write_batch(engine: Engine, request: Request, first_line: int, texts: Sequence[str]) -> Written:
    kind, count, pop_limit = request
    segments = [own for batch in word_batches(texts, 1) for own in engine.translate(batch, kind, pop_limit)]
    found = (
        [own for batch in word_batches(texts, 1, count) for own in nbest(engine, batch, count, pop_limit)]
        if count
        else []
    )
    listed = (nbest_line(number, one) for number, own in enumerate(found, first_line) for one in own)
    return Written(segments, "".join(listed).encode())
