"""Corpus files read whole, in this process: dev sets, glossaries and further memories."""

from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from foldwise.errors import InputError
from foldwise.files.parallel import names
from foldwise.files.paths import InputFile
from foldwise.formats import registry
from foldwise.formats.records import REVIEW_ADVICE, UNREVIEWED, Reading
from foldwise.progress import log


def read_pairs(files: Sequence[InputFile], reading: Reading, role: str) -> list[tuple[str, str]]:
    """As they were written. A format that was named is used only for files that do not show their own."""
    pairs: list[tuple[str, str]] = []
    dropped: Counter[str] = Counter()
    detected = reading.settings.model_copy(update={"format": None})
    for file in files:
        settings = detected if registry.format_of(file, detected) else reading.settings
        for batch in registry.read(
            file, Reading(settings, reading.source_lang, reading.target_lang, reading.tokenizer)
        ):
            sides = [batch.get(f"written_{side}", batch[side]) for side in ("source", "target")]
            reasons = batch.get("reason", [None] * len(batch["source"]))
            columns = [column.to_pylist() if isinstance(column, pa.Array) else column for column in (*sides, reasons)]
            for source, target, reason in zip(*columns, strict=True):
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
