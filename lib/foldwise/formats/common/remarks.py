"""What a reviewer is told of a translation: its confidence and its doubts."""

import re
from collections.abc import Sequence

from foldwise.formats.common.records import writable
from foldwise.text.segments import Segment
from foldwise.text.verbatim import ELEMENT_SIGN

_SURROGATE = re.compile(r"[\ud800-\udfff]")  # a broken escape in JSON, or a file's name that is not UTF-8


def percent_of(confidence: float) -> int:
    """Round down, so that what is shown as 0.50 is never withheld by a minimum of 0.5."""
    return int(100 * confidence + 1e-9)


def shown_confidence(confidence: float) -> float:
    return percent_of(confidence) / 100


def readable(text: str) -> str:
    """Return a text in which our stand-ins for a document's elements read `<1>`, `</1>` and `{2}`."""
    return _SURROGATE.sub("\ufffd", text.replace(ELEMENT_SIGN, ""))


def doubts_text(doubts: Sequence[str]) -> str:
    """Return doubts as one line."""
    return writable(readable("; ".join(doubts)))


def remarks_on(segments: Sequence[Segment]) -> list[str]:
    """Return the lines that tell a reviewer of an entry's lowest confidence, and of each of its doubts."""
    confidence = min(segment.confidence for segment in segments)
    doubts = dict.fromkeys(doubt for segment in segments for doubt in segment.doubts)
    return [f"confidence: {shown_confidence(confidence):.2f}", *(f"doubt: {doubts_text([doubt])}" for doubt in doubts)]
