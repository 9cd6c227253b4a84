"""Listing the lines that preparing a corpus dropped."""

import csv
from collections.abc import Iterator
from pathlib import Path

from foldwise.corpus.stages import Corpus
from foldwise.progress import log


def _dropped_lines(corpus: Corpus) -> Iterator[tuple[int | str, str, str, int]]:
    """Yield each dropped record: its number among the pairs, the reason, its file, and its place in that file."""
    if corpus.counts["dropped"]:
        for table in corpus.text.map(lambda block: block.dropped).stream(ahead=64):
            for row in table.to_pylist():
                line = "" if row["alone"] else row["line"]
                yield line, row["reason"], corpus.origins[row["file"]], row["position"]


def write_dropped(corpus: Corpus, path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, "excel-tab", lineterminator="\n")
        writer.writerow(["line", "reason", "file", "position"])
        for line, reason, name, position in _dropped_lines(corpus):
            # A spreadsheet would read such a name as a formula.
            writer.writerow([line, reason, f"./{name}" if name[0] in "=+-@\t\r" else name, position])


def log_dropped(corpus: Corpus) -> None:
    """Log the dropped lines, for jobs whose output is one file, with no folder to hold the list."""
    for _, reason, name, position in _dropped_lines(corpus):
        log.info(f"  dropped {name}, line {position}: {reason}")
