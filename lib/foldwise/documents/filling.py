"""Translating files. Each is read twice: first for its texts, and then to write it with their translations."""

import contextlib
import itertools
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, get_args

from foldwise.documents.planning import Copy, Document, TranslationPlan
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
    for chunk in document.chunks():
        if any(len(text) > MAX_LINE for text in chunk.texts):
            raise InputError(f"{document.task.file.name} has a text of over {MAX_LINE:,} characters. Split it.")
        yield from chunk.texts


def _write(document: Document, segments: Iterator[Segment], output: IO[bytes], totals: Counter[str]) -> None:
    for chunk in document.chunks():
        translated = list(itertools.islice(segments, len(chunk.texts)))
        output.write(chunk.write(translated))
        totals.update(segment.origin for segment in translated if segment.text.strip())
        totals.update({"texts": len(translated), "terms": sum(segment.terms for segment in translated)})
        totals["score"] += sum(segment.score for segment in translated)  # type: ignore[assignment]


def _copy(copy: Copy, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(copy.file.path, target)
    except PermissionError as error:
        raise InputError(f"cannot read {copy.file.name}: {error.strerror}. Check its permissions.") from None
    with contextlib.suppress(OSError):  # a script stays executable, and a secret private
        target.chmod(copy.file.path.stat().st_mode & 0o777 | 0o600)


def _open_folder(storage: Storage, stack: contextlib.ExitStack, plan: TranslationPlan, output: str) -> Path:
    """Return the folder in which to write the documents, with the copies already in it."""
    # The output may have a link to the input's pictures, which then need no copy.
    copies = [copy for copy in plan.copies if storage.place(f"{output}/{copy.name}") != storage.place(copy.file.name)]
    names = [*(document.name for document in plan.documents), *(copy.name for copy in copies)]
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
    storage: Storage, stack: contextlib.ExitStack, plan: TranslationPlan, output: str, translate: Translate
) -> dict[str, Any]:
    """Translate and write the files, and return a summary's counts. The output appears when the stack ends well."""
    output = output.rstrip("/") or output
    if plan.is_folder:
        folder = _open_folder(storage, stack, plan, output)
        groups = [(folder / document.name, document.name, [document]) for document in plan.documents]
    else:
        groups = [(stack.enter_context(storage.output(output)), output, plan.documents)]
    texts = itertools.chain.from_iterable(map(_texts, plan.documents))
    segments = iter(translate(texts, "line" if plan.is_text else "document"))
    totals = Counter[str]()
    for path, name, documents in groups:
        path.parent.mkdir(parents=True, exist_ok=True)
        with compression.create(path, name) as file:
            for document in documents:
                _write(document, segments, file, totals)
    next(segments, None)  # lets the translator finish
    warn_of_untranslated(totals["untranslated"])
    return {
        "files": len(plan.documents),
        "copied": len(plan.copies),
        "unsupported": _count_unsupported(plan.copies),
        "lines": totals["texts"],
        "origins": {origin: totals[origin] for origin in get_args(Origin)},
        "glossary_terms": totals["terms"],
        "mean_score": totals["score"] / max(totals["texts"], 1),
    }
