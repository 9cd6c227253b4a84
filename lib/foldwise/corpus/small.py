"""Corpus files read whole, in this process: dev sets, glossaries and further memories."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.formats import reading as corpora
from foldwise.formats.common.languages import language_in_path
from foldwise.formats.common.records import REVIEW_ADVICE, UNREVIEWED, ReadingState
from foldwise.formats.keyed import keyed_format, keyed_pairs, read_keyed
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.text.segments import context_key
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


def _records(files: Sequence[InputFile], reading: ReadingState) -> Iterator[tuple[str | None, ...]]:
    """Yield each record's source and target as they were written, any reason to drop it, and any context."""
    for batch in _batches(files, reading):
        sources = batch.get("written_source", batch["source"])
        targets = batch.get("written_target", batch["target"])
        notes = (batch.get(name, [None] * len(batch["source"])) for name in ("reason", "context"))
        yield from zip(*map(_as_list, (sources, targets, *notes)), strict=True)


def _as_list(column: Any) -> Sequence[str | None]:
    return column.to_pylist() if isinstance(column, pa.Array) else column


def read_pairs(
    files: Sequence[InputFile], reading: ReadingState, role: str, with_contexts: bool = False
) -> list[tuple[str, str]]:
    """Return the pairs as they were written. A format that was named is used only for files that show none.

    For a memory, `with_contexts` adds each pair that has a context once more, under its `context_key`.
    """
    pairs: list[tuple[str, str]] = []
    dropped: Counter[str] = Counter()
    for source, target, reason, context in _records(files, reading):
        if reason or not (source and target and source.strip() and target.strip()):
            dropped[reason or "with an empty side"] += 1
            continue
        pairs.append((source, target))
        if context and with_contexts:
            pairs.append((context_key(context, source), target))
    if files and not pairs:
        advice = REVIEW_ADVICE if dropped[UNREVIEWED] else "Check the files."
        raise InputError(f"the {role} {names(files)} has no translated pair. {advice}")
    if dropped:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        log.warning(f"left out of the {role} {names(files)}: {counts}.")
    return pairs
