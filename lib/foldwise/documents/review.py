"""The table of `--review`."""

import contextlib
import json
from collections.abc import Iterator
from typing import IO, NamedTuple

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.storage import Storage
from foldwise.formats.common.remarks import doubts_text, percent_of, readable, shown_confidence
from foldwise.formats.tables import delimited, workbook
from foldwise.text.segments import Segment

SUFFIXES = {".tsv", ".tab", ".txt", "", ".csv", ".xlsx"}  # all but the last two give TSV
COLUMN_WIDTHS = (22, 55, 55, 19, 12, 35, 10, 10)  # in a workbook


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
        file=readable(file),
        source=readable(source),
        translation="" if segment.origin == "untranslated" else readable(segment.text),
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
        percent = percent_of(row.confidence)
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
