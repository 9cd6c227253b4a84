"""Translating files. Each is read twice: first for its texts, and then to write it with their translations."""

import contextlib
import itertools
import operator
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, get_args

from foldwise.documents.planning import Copy, Document, TranslationPlan
from foldwise.documents.review import Review, ReviewRow, review_row
from foldwise.documents.trees import MARKER, marker_text
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import MAX_LINE
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.text.segments import Origin, Segment, warn_of_untranslated
from foldwise.translation.segments.engine import Kind
from foldwise.translation.segments.translator import is_too_unsure, left_untranslated

Translate = Callable[[Iterator[str], Kind], Iterable[Segment]]


def texts_of(document: Document) -> Iterator[str]:
    for chunk in document.chunks():
        if any(len(text) > MAX_LINE for text in chunk.texts):
            raise InputError(f"{document.task.file.name} has a text of over {MAX_LINE:,} characters. Split it.")
        yield from chunk.texts


class DocumentWriter:
    """Writes documents with their translations, counts those, and lists them for the review."""

    def __init__(
        self, segments: Iterator[Segment], min_confidence: float, add_row: Callable[[ReviewRow], None] | None
    ) -> None:
        self._segments = segments
        self._min_confidence = min_confidence
        self._add_row = add_row
        self.totals = Counter[str]()

    def write(self, document: Document, output: IO[bytes], lines_before: int = 0) -> None:
        line_numbers = itertools.count(lines_before + 1) if document.format == "text" else itertools.repeat(None)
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
                if self._add_row and source.strip():
                    listed = proposed[index] if withheld[index] else written[index]
                    self._add_row(review_row(document.task.file.name, line, source, listed, withheld[index]))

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


def copy_file(copy: Copy, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(copy.file.path, target)
    except PermissionError as error:
        raise InputError(f"cannot read {copy.file.name}: {error.strerror}. Check its permissions.") from None
    with contextlib.suppress(OSError):  # a script stays executable, and a secret private
        target.chmod(copy.file.path.stat().st_mode & 0o777 | 0o600)


class Outputs(NamedTuple):
    """Where to write. All of it takes its place when the stack ends well."""

    paths: list[tuple[Path, str]]  # for each document, with the name that it will have. Documents may share one.
    copies: list[tuple[Copy, Path]]
    review: Review | None


def open_outputs(storage: Storage, stack: contextlib.ExitStack, plan: TranslationPlan, output: str) -> Outputs:
    # The review is opened first, so that each file of an output folder is checked against it.
    review = Review(storage, stack, plan.settings.review) if plan.settings.review else None
    if not plan.is_folder:
        path = stack.enter_context(storage.output(output))
        return Outputs([(path, output)] * len(plan.documents), [], review)
    # The output may have a link to the input's pictures, which then need no copy.
    copies = [copy for copy in plan.copies if storage.place(f"{output}/{copy.name}") != storage.place(copy.file.name)]
    names = [*(document.name for document in plan.documents), *(copy.name for copy in copies)]
    marker = marker_text(storage, output, names)
    folder = stack.enter_context(storage.output_files(output, names if marker is None else [MARKER, *names]))
    if marker is not None:
        (folder / MARKER).write_text(marker)
    paths = [(folder / document.name, document.name) for document in plan.documents]
    return Outputs(paths, [(copy, folder / copy.name) for copy in copies], review)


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
    paths, copies, review = open_outputs(storage, stack, plan, output.rstrip("/") or output)
    for copy, path in copies:
        copy_file(copy, path)
    texts = itertools.chain.from_iterable(map(texts_of, plan.documents))
    segments = iter(translate(texts, plan.kind))
    writer = DocumentWriter(segments, plan.settings.min_confidence, review.add if review else None)
    for (path, name), group in itertools.groupby(zip(paths, plan.documents, strict=True), operator.itemgetter(0)):
        path.parent.mkdir(parents=True, exist_ok=True)
        with compression.create(path, name) as file:
            for _, document in group:
                writer.write(document, file)
    next(segments, None)  # lets the translator finish
    if review:
        review.write()
    return summary_of(plan, writer.totals)


def summary_of(plan: TranslationPlan, totals: Counter[str]) -> dict[str, Any]:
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
