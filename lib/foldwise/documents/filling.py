"""Translating files. Each is read twice: first for its texts, and then to write it with their translations."""

import contextlib
import itertools
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, get_args

from foldwise.documents.planning import Copy, Document, TranslationPlan
from foldwise.documents.review import Review
from foldwise.documents.trees import MARKER, marker_text
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import MAX_LINE
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.translation.segments.engine import Kind
from foldwise.translation.segments.results import Origin, Segment, warn_of_untranslated
from foldwise.translation.segments.translator import is_too_unsure, left_untranslated

Translate = Callable[[Iterator[str], Kind], Iterable[Segment]]


def _texts(document: Document) -> Iterator[str]:
    for chunk in document.chunks():
        if any(len(text) > MAX_LINE for text in chunk.texts):
            raise InputError(f"{document.task.file.name} has a text of over {MAX_LINE:,} characters. Split it.")
        yield from chunk.texts


class _Writer:
    """Writes documents with their translations, counts those, and lists them for the review."""

    def __init__(self, segments: Iterator[Segment], min_confidence: float, review: Review | None) -> None:
        self._segments = segments
        self._min_confidence = min_confidence
        self._review = review
        self.totals = Counter[str]()

    def write(self, document: Document, output: IO[bytes]) -> None:
        line_numbers = itertools.count(1) if document.format == "text" else itertools.repeat(None)
        for chunk in document.chunks():
            proposed = list(itertools.islice(self._segments, len(chunk.texts)))
            withheld = [is_too_unsure(segment, self._min_confidence) for segment in proposed]
            if chunk.is_all_or_none and any(withheld):
                withheld = [segment.origin != "untranslated" for segment in proposed]
            written = [
                left_untranslated(source, segment) if is_withheld else segment
                for source, segment, is_withheld in zip(chunk.texts, proposed, withheld, strict=True)
            ]
            output.write(chunk.write(written))
            for index, source in enumerate(chunk.texts):
                line = next(line_numbers)
                self._count(written[index], withheld[index])
                if self._review and source.strip():
                    listed = proposed[index] if withheld[index] else written[index]
                    self._review.add(document.task.file.name, line, source, listed, withheld[index])

    def _count(self, segment: Segment, is_withheld: bool) -> None:
        totals = self.totals
        totals["texts"] += 1
        totals["terms"] += segment.terms
        totals["score"] += segment.score  # type: ignore[assignment]
        if is_withheld:
            totals["withheld"] += 1
        elif segment.text.strip():
            totals[segment.origin] += 1
            totals["with doubts"] += bool(segment.doubts) and segment.origin != "untranslated"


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
    # The review is opened first, so that each file of an output folder is checked against it.
    review = Review(storage, stack, plan.settings.review) if plan.settings.review else None
    if plan.is_folder:
        folder = _open_folder(storage, stack, plan, output)
        groups = [(folder / document.name, document.name, [document]) for document in plan.documents]
    else:
        groups = [(stack.enter_context(storage.output(output)), output, plan.documents)]
    texts = itertools.chain.from_iterable(map(_texts, plan.documents))
    segments = iter(translate(texts, "line" if plan.is_text else "document"))
    writer = _Writer(segments, plan.settings.min_confidence, review)
    for path, name, documents in groups:
        path.parent.mkdir(parents=True, exist_ok=True)
        with compression.create(path, name) as file:
            for document in documents:
                writer.write(document, file)
    next(segments, None)  # lets the translator finish
    if review:
        review.write()
    totals = writer.totals
    warn_of_untranslated(totals["untranslated"])
    return {
        "files": len(plan.documents),
        "copied": len(plan.copies),
        "unsupported": _count_unsupported(plan.copies),
        "lines": totals["texts"],
        "origins": {origin: totals[origin] for origin in get_args(Origin)},
        "withheld": totals["withheld"],
        "with_doubts": totals["with doubts"],
        "glossary_terms": totals["terms"],
        "mean_score": totals["score"] / max(totals["texts"], 1),
    }
