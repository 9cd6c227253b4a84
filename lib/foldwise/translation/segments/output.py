"""What the translate job gets for a batch of texts."""

from collections.abc import Sequence
from typing import NamedTuple

from foldwise.text.segments import Segment, Translation
from foldwise.translation.model.layout import UNKNOWN_FEATURE
from foldwise.translation.segments.engine import Engine, Kind
from foldwise.translation.segments.lists import nbest
from foldwise.translation.segments.translator import word_batches


class Request(NamedTuple):
    kind: Kind
    nbest: int | None
    pop_limit: int | None


class Written(NamedTuple):
    segments: list[Segment]
    nbest: bytes


def _moses_span(start: int, end: int) -> str:
    return str(start) if end - start == 1 else f"{start}-{end - 1}"


def nbest_line(number: int, translation: Translation) -> str:
    """Write Moses's format, with the segmentation as its fifth field. `|` in the text is escaped as Moses does."""
    features = []
    for name, values in translation.features.items():
        if name != UNKNOWN_FEATURE:
            written = " ".join(f"{value + 0.0:.7g}" for value in values)  # adding zero turns -0 into 0
            features.append(f"{name}= {written}")
    spans = []
    target_start = 0
    for start, end, _, target in translation.phrases:
        target_length = len(target.split(" ")) if target else 0
        spans.append(f"{_moses_span(start, end)}={_moses_span(target_start, target_start + target_length)}")
        target_start += target_length
    text = translation.text.replace("|", "&#124;")
    return f"{number} ||| {text} ||| {' '.join(features)} ||| {translation.score:.7g} ||| {' '.join(spans)}\n"


def write_batch(engine: Engine, request: Request, first_line: int, texts: Sequence[str]) -> Written:
    segments = []
    for batch in word_batches(texts, 1):
        segments += engine.translate(batch, request.kind, request.pop_limit)
    nbest_lists = []
    if request.nbest:
        for batch in word_batches(texts, 1, request.nbest):
            nbest_lists += nbest(engine, batch, request.nbest, request.pop_limit)
    lines = []
    for number, translations in enumerate(nbest_lists, first_line):
        lines += [nbest_line(number, translation) for translation in translations]
    return Written(segments, "".join(lines).encode())
