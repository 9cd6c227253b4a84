"""Translating files. Each is read twice: first for its texts, and then to write it with their translations."""

import contextlib
import itertools
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, get_args

from foldwise.documents.planning import Copy, Document, Plan
from foldwise.documents.trees import MARKER, marker_text
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import MAX_LINE
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.translation.segments.engine import Kind
from foldwise.translation.segments.results import Origin, Segment, warn_of_untranslated

Translate = Callable[[Iterator[str], Kind], Iterable[Segment]]


def _texts(document: Document) -> Iterator[str]:
    for piece in document.pieces():
        if any(len(text) > MAX_LINE for text in piece.texts):
            raise InputError(f"{document.task.file.name} has a text of over {MAX_LINE:,} characters. Split it.")
        yield from piece.texts


def _write(document: Document, segments: Iterator[Segment], output: IO[bytes], totals: Counter[str]) -> None:
    for piece in document.pieces():
        done = list(itertools.islice(segments, len(piece.texts)))
        output.write(piece.write(done))
        totals.update(own.origin for own in done if own.text.strip())
        totals.update({"texts": len(done), "terms": sum(own.terms for own in done)})
        totals["score"] += sum(own.score for own in done)  # type: ignore[assignment]


def _copy(copy: Copy, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(copy.file.path, target)
    except PermissionError as error:
        raise InputError(f"cannot read {copy.file.name}: {error.strerror}. Check its permissions.") from None
    with contextlib.suppress(OSError):  # a script stays executable, and a secret private
        target.chmod(copy.file.path.stat().st_mode & 0o777 | 0o600)


def _open_folder(storage: Storage, stack: contextlib.ExitStack, work: Plan, output: str) -> Path:
    """The folder in which to write the documents. It has the copies already."""
    # The output may have a link to the input's pictures, which then need no copy.
    copies = [copy for copy in work.copies if storage.place(f"{output}/{copy.name}") != storage.place(copy.file.name)]
    names = [*(document.name for document in work.documents), *(copy.name for copy in copies)]
    marker = marker_text(storage, output, names)
    folder = stack.enter_context(storage.output_files(output, names if marker is None else [MARKER, *names]))
    if marker is not None:
        (folder / MARKER).write_text(marker)
    for copy in copies:
        _copy(copy, folder / copy.name)
    return folder


def _count_unsupported(copies: list[Copy]) -> dict[str, int]:
    counts = dict(Counter(copy.format for copy in copies if copy.format).most_common())
    if counts:
        formats = ", ".join(f"{name} ({count:,})" for name, count in counts.items())
        log.warning(f"files in formats that Foldwise cannot edit yet were copied untranslated: {formats}.")
    return counts


def fill(
    storage: Storage, stack: contextlib.ExitStack, work: Plan, output: str, translate: Translate
) -> dict[str, Any]:
    """The output takes its place when the stack ends well. Returns the counts for a summary."""
    output = output.rstrip("/") or output
    if work.is_folder:
        folder = _open_folder(storage, stack, work, output)
        groups = [(folder / document.name, document.name, [document]) for document in work.documents]
    else:
        groups = [(stack.enter_context(storage.output(output)), output, work.documents)]
    texts = itertools.chain.from_iterable(map(_texts, work.documents))
    segments = iter(translate(texts, "line" if work.is_text else "document"))
    totals = Counter[str]()
    for path, name, documents in groups:
        path.parent.mkdir(parents=True, exist_ok=True)
        with compression.create(path, name) as file:
            for document in documents:
                _write(document, segments, file, totals)
    next(segments, None)  # lets the translator finish
    warn_of_untranslated(totals["untranslated"])
    return {
        "files": len(work.documents),
        "copied": len(work.copies),
        "unsupported": _count_unsupported(work.copies),
        "lines": totals["texts"],
        "origins": {origin: totals[origin] for origin in get_args(Origin)},
        "glossary_terms": totals["terms"],
        "mean_score": totals["score"] / max(totals["texts"], 1),
    }
