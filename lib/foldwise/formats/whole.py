"""Corpus files read whole, in this process: dev sets, glossaries, dictionaries and further memories."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.formats import reading as corpora
from foldwise.formats.common.languages import language_in_path
from foldwise.formats.common.records import REVIEW_ADVICE, UNREVIEWED, ReadingState, Record
from foldwise.formats.keyed import keyed_format, keyed_pairs, read_keyed
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.text.tokenizer import primary


def _batches(files: Sequence[InputFile], reading: ReadingState) -> Iterator[dict[str, Any]]:
    """Files of keyed strings come in twos: first those in the source language, or each before its translation."""
    keyed = [file for file in files if (format := keyed_format(file)) and format.name != "qt"]
    is_target = [primary((language_in_path(file.name) or [""])[0]) == primary(reading.target_lang) for file in keyed]
    if reading.target_lang is None or all(is_target) or not any(is_target):
        keyed = [] if len(keyed) % 2 else keyed
        is_target = [number % 2 == 1 for number in range(len(keyed))]
    sides = ([file for file, side in zip(keyed, is_target, strict=True) if side == wanted] for wanted in (False, True))
    for source, target in keyed_pairs(next(sides), next(sides), dataclasses.replace(reading)):
        yield from corpora.in_batches(source, read_keyed(source, target, reading))
    detected = reading.settings.model_copy(update={"format": None})
    for file in files:
        if file not in keyed:
            settings = detected if corpora.format_of(file, detected) else reading.settings
            yield from corpora.read(file, dataclasses.replace(reading, settings=settings))


def _column(batch: dict[str, Any], name: str) -> Sequence[Any]:
    """Return one field of a batch's records. Of a prepared corpus, the text is taken as it was written."""
    column = batch.get(f"written_{name}", batch.get(name))
    if column is None:
        return [Record._field_defaults[name]] * len(batch["source"])
    return column.to_pylist() if isinstance(column, pa.Array) else column


def all_records(files: Sequence[InputFile], reading: ReadingState) -> Iterator[Record]:
    """Yield every record, with a reason if it cannot be used. A named format is only for files that show none."""
    for batch in _batches(files, reading):
        for record in map(Record, *(_column(batch, name) for name in Record._fields)):
            has_both_sides = all(side and side.strip() for side in (record.source, record.target))
            yield record if record.reason or has_both_sides else record._replace(reason="with an empty side")


def read_records(files: Sequence[InputFile], reading: ReadingState, role: str) -> list[Record]:
    """Return the records that can be used, and report the others."""
    records = []
    dropped: Counter[str] = Counter()
    for record in all_records(files, reading):
        if record.reason:
            dropped[record.reason] += 1
        else:
            records.append(record)
    if files and not records:
        advice = REVIEW_ADVICE if dropped[UNREVIEWED] else "Check the files."
        raise InputError(f"the {role} {names(files)} has no translated pair. {advice}")
    if dropped:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        log.warning(f"left out of the {role} {names(files)}: {counts}.")
    return records


def read_pairs(files: Sequence[InputFile], reading: ReadingState, role: str) -> list[tuple[str, str]]:
    """Return the pairs as they were written."""
    return [(record.source, record.target) for record in read_records(files, reading, role)]
