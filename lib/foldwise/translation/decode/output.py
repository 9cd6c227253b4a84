"""The text that the translate job writes for a batch of lines."""

from collections.abc import Sequence
from typing import NamedTuple

from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.translator import Translation, translate_batch, word_batches
from foldwise.translation.model.features import UNKNOWN_FEATURE


class Request(NamedTuple):
    nbest: int | None
    pop_limit: int | None


class Written(NamedTuple):
    lines: int
    score: float  # the sum of the best translations' model scores
    best: bytes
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


def write_batch(decoder: Decoder, request: Request, first_line: int, lines: Sequence[str]) -> Written:
    count = request.nbest or 1
    batches = word_batches(lines, 1, count)
    found = [own for batch in batches for own in translate_batch(decoder, batch, count, request.nbest is not None)]
    best = "".join(own[0].text + "\n" for own in found)
    listed = (nbest_line(number, one) for number, own in enumerate(found, first_line) for one in own if request.nbest)
    return Written(len(lines), sum(own[0].score for own in found), best.encode(), "".join(listed).encode())
