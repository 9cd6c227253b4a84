"""What a reviewer is told: each translation's confidence and doubts, and the table of `--review`."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.storage import Storage
from foldwise.formats import delimited, workbook
from foldwise.formats.records import writable
from foldwise.text.verbatim import ELEMENT_SIGN
from foldwise.translation.segments.results import Segment

SUFFIXES = {".tsv", ".tab", ".txt", "", ".csv", ".xlsx"}  # all but the last two give TSV
COLUMN_WIDTHS = (22, 55, 55, 19, 12, 35, 10, 10)  # in a workbook
_SURROGATE = re.compile(r"[\ud800-\udfff]")  # a broken escape in JSON, or a file's name that is not UTF-8


def _percent(confidence: float) -> int:
    """Round down, so that what is shown as 0.50 is never withheld by a minimum of 0.5."""
    return int(100 * confidence + 1e-9)


def shown_confidence(confidence: float) -> float:
    return _percent(confidence) / 100


def _readable(text: str) -> str:
    """Return a text in which our stand-ins for a document's elements read `<1>`, `</1>` and `{2}`."""
    return _SURROGATE.sub("\ufffd", text.replace(ELEMENT_SIGN, ""))


def doubts_text(doubts: Sequence[str]) -> str:
    """Return doubts as one line."""
    return writable(_readable("; ".join(doubts)))


def remarks_on(segments: Sequence[Segment]) -> list[str]:
    """Return the lines that tell a reviewer of an entry's lowest confidence, and of each of its doubts."""
    confidence = min(segment.confidence for segment in segments)
    doubts = dict.fromkeys(doubt for segment in segments for doubt in segment.doubts)
    return [f"confidence: {shown_confidence(confidence):.2f}", *(f"doubt: {doubts_text([doubt])}" for doubt in doubts)]


class ReviewRow(NamedTuple):
    """The fields are the table's columns."""

    file: str
    source: str
    translation: str
    translation_origin: str  # by this name, the readers of corpora know that the row is unreviewed
    confidence: float
    doubts: str
    withheld: str  # "yes" if the output lacks it because of the minimum confidence
    line: int | None  # in plain text


def review_row(file: str, line: int | None, source: str, segment: Segment, is_withheld: bool) -> ReviewRow:
    return ReviewRow(
        file=_readable(file),
        source=_readable(source),
        translation="" if segment.origin == "untranslated" else _readable(segment.text),
        translation_origin=segment.label,
        confidence=shown_confidence(segment.confidence),
        doubts=doubts_text(segment.doubts),
        withheld="yes" if is_withheld else "",
        line=line,
    )


class Review:
    """Collects the rows and writes them in order. The table appears when the stack ends well.

    It is a bucket sort on disk, with a file for each percent of confidence, so its memory does not grow with the input.
    """

    def __init__(self, storage: Storage, stack: contextlib.ExitStack, location: str) -> None:
        self._suffix = compression.suffix(location)
        if self._suffix not in SUFFIXES:
            raise InputError(f"the review cannot be written as {location}. End its name with .tsv, .csv or .xlsx.")
        (self._output,) = compression.outputs(storage, stack, location)
        self._stack = stack
        self._folder = storage.scratch()
        self._buckets: dict[int, IO[str]] = {}

    def add(self, row: ReviewRow) -> None:
        percent = _percent(row.confidence)
        if percent not in self._buckets:
            bucket = (self._folder / str(percent)).open("w+", encoding="utf-8", newline="\n")
            self._buckets[percent] = self._stack.enter_context(bucket)
        self._buckets[percent].write(json.dumps(row, ensure_ascii=False) + "\n")

    def _sorted_rows(self) -> Iterator[ReviewRow]:
        for _, bucket in sorted(self._buckets.items()):
            bucket.seek(0)
            for line in bucket:
                yield ReviewRow(*json.loads(line))

    def write(self) -> None:
        if self._suffix == ".xlsx":
            workbook.write_rows(self._output, ReviewRow._fields, self._sorted_rows(), COLUMN_WIDTHS)
        else:
            delimited.write_rows(self._output, ReviewRow._fields, self._sorted_rows(), is_csv=self._suffix == ".csv")
        self._output.flush()  # a full disk shows now, before the translated files take their places
