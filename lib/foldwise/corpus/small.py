"""Corpus files read whole, in this process: dev sets, glossaries and further memories."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.formats import registry
from foldwise.formats.records import REVIEW_ADVICE, UNREVIEWED, ReadingState
from foldwise.progress import log
from foldwise.storage.paths import InputFile


def _records(file: InputFile, reading: ReadingState) -> Iterator[tuple[str | None, str | None, str | None]]:
    """Yield each record's source and target as they were written, and any reason to drop it."""
    for batch in registry.read(file, reading):
        sources = batch.get("written_source", batch["source"])
        targets = batch.get("written_target", batch["target"])
        reasons = batch.get("reason", [None] * len(batch["source"]))
        yield from zip(_as_list(sources), _as_list(targets), _as_list(reasons), strict=True)


def _as_list(column: Any) -> Sequence[str | None]:
    return column.to_pylist() if isinstance(column, pa.Array) else column


def read_pairs(files: Sequence[InputFile], reading: ReadingState, role: str) -> list[tuple[str, str]]:
    """Return the pairs as they were written. A format that was named is used only for files that show none."""
    pairs: list[tuple[str, str]] = []
    dropped: Counter[str] = Counter()
    detected = reading.settings.model_copy(update={"format": None})
    for file in files:
        settings = detected if registry.format_of(file, detected) else reading.settings
        file_reading = ReadingState(settings, reading.source_lang, reading.target_lang, reading.tokenizer)
        for source, target, reason in _records(file, file_reading):
            if reason or not (source and target and source.strip() and target.strip()):
                dropped[reason or "with an empty side"] += 1
            else:
                pairs.append((source, target))
    if files and not pairs:
        advice = REVIEW_ADVICE if dropped[UNREVIEWED] else "Check the files."
        raise InputError(f"the {role} {names(files)} has no translated pair. {advice}")
    if dropped:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
        log.warning(f"left out of the {role} {names(files)}: {counts}.")
    return pairs
