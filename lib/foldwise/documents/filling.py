"""Translating files. Each is read twice: first for its texts, and then to write it with their translations."""

import contextlib
import importlib
import itertools
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, get_args

from foldwise.documents.pieces import Piece, Task
from foldwise.documents.settings import DocumentFormat, DocumentSettings
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import MAX_LINE, line_batches
from foldwise.files.paths import InputFile, local_path
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.translation.model.model import TextRules
from foldwise.translation.segments.engine import Kind
from foldwise.translation.segments.results import Origin, Segment, warn_of_untranslated

MARKER = ".foldwise-translated"  # in a folder that we wrote, and so may replace
SUFFIXES: dict[str, DocumentFormat] = {
    ".po": "po", ".pot": "po", ".xlf": "xliff", ".xliff": "xliff", ".sdlxliff": "xliff", ".mqxliff": "xliff",
    ".html": "html", ".htm": "html", ".xhtml": "html", ".parquet": "parquet",
}  # fmt: skip
TABLES: dict[str, DocumentFormat] = {".tsv": "tsv", ".tab": "tsv", ".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
STARTS: dict[DocumentFormat, bytes] = {
    "po": rb'(?:\s*#[^\n]*\n)*+\s*msg(?:id|ctxt)\s+"',
    "xliff": rb"\s*(?:<[?!][^>]*>\s*)*+<(?:\w+:)?xliff[\s>]",
    "html": rb"(?i)\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html[\s>])",
    "parquet": rb"PAR1\x15",
}
# Each format's module is imported only when it is needed, which keeps plain text quick.
READERS = {
    "po": "catalogs.pieces", "xliff": "xliff.pieces", "html": "pages.pieces", "parquet": "parquet.pieces",
    "tsv": "tables.tsv_pieces", "csv": "tables.csv_pieces", "jsonl": "tables.jsonl_pieces",
}  # fmt: skip
_LINE_BREAK = re.compile(r"\r?\n|\r$")
Translate = Callable[[Iterator[str], Kind], Iterable[Segment]]


def format_of(file: InputFile, settings: DocumentSettings) -> DocumentFormat | None:
    """None for a file that shows no format. A table is one only if a column is named."""
    suffix, start = compression.suffix(file.name), compression.head(file).removeprefix(b"\xef\xbb\xbf")
    if named := settings.format or SUFFIXES.get(suffix) or (TABLES.get(suffix) if settings.column else None):
        return named
    return next((name for name, pattern in STARTS.items() if re.match(pattern, start)), None)


def _lines(task: Task) -> Iterator[Piece]:
    def write(segments: list[Segment]) -> bytes:
        return "".join(_LINE_BREAK.sub(" ", own.text) + "\n" for own in segments).encode()

    return (Piece(batch, write) for batch in line_batches(task.file, task.settings.encoding_of("source")))


class Document(NamedTuple):
    task: Task
    format: DocumentFormat
    name: str  # within an output folder

    def pieces(self) -> Iterator[Piece]:
        if self.format == "text":
            return _lines(self.task)
        module, function = READERS[self.format].split(".")
        return getattr(importlib.import_module(f"foldwise.documents.{module}"), function)(self.task)


class Plan(NamedTuple):
    documents: list[Document]
    copies: list[tuple[Path, str]]  # a folder's other files
    is_folder: bool

    @property
    def is_text(self) -> bool:
        return all(own.format == "text" for own in self.documents)


def _named_files(storage: Storage, locations: Sequence[str]) -> Iterator[tuple[InputFile, str, bool]]:
    """Each file, its name within an output folder, and whether it was found in a folder."""
    for name, path in itertools.chain.from_iterable(map(storage.fetch, locations)):
        if not path.is_dir():
            yield InputFile(name, path), Path(name).name, False
        for inside in sorted(path.rglob("*")) if path.is_dir() else ():
            relative = inside.relative_to(path)
            if inside.is_file() and not any(part.startswith((".", "~$")) for part in relative.parts):
                yield InputFile(f"{name}/{relative}", inside), str(relative), True


def plan(storage: Storage, locations: Sequence[str], output: str, settings: DocumentSettings, rules: TextRules) -> Plan:
    """Plain text goes into one file, unless the output is a folder already or ends with a slash."""
    found = list(_named_files(storage, locations))
    if not found:
        raise InputError(f"the folder {', '.join(locations)} has no files in it. Check the path.")
    storage.protect(file for file, _, _ in found)
    formats = [format_of(file, settings) if not inside else _in_folder(file, settings) for file, _, inside in found]
    has_documents, place = any(own not in (None, "text") for own in formats), local_path(output)
    is_folder = (
        output.endswith("/") or bool(place and place.is_dir()) or (has_documents and (len(found) > 1 or found[0][2]))
    )
    documents, copies = [], []
    for (file, name, inside), kind in zip(found, formats, strict=True):
        if inside and not is_folder and any(part.startswith("_") for part in Path(name).parts):
            continue
        if inside and is_folder and not kind and (has_documents and compression.suffix(name) != ".txt"):
            copies.append((file.path, name))
            continue
        if not kind and settings.column and not (inside and is_folder):
            raise InputError(f"{file.name} does not show what kind of table it is. Name its format with --format.")
        if not kind and compression.suffix(file.name) in TABLES:
            log.warning(f"{file.name} is translated line by line. To translate one column, name it with --column.")
        documents.append(Document(Task(file, settings, rules.source_lang, rules.target_lang), kind or "text", name))
    names = Counter([*(own.name for own in documents), *(name for _, name in copies)])
    if is_folder and (repeated := [name for name, count in names.items() if count > 1]):
        raise InputError(f"two inputs would both be written as {repeated[0]} in {output}. Translate them one by one.")
    return Plan(documents, copies, is_folder)


def _in_folder(file: InputFile, settings: DocumentSettings) -> DocumentFormat | None:
    """There, an archive or a side file of Spark is no fault."""
    try:
        return None if file.path.name == "_SUCCESS" else format_of(file, settings)
    except InputError:
        return None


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


def fill(
    storage: Storage, stack: contextlib.ExitStack, work: Plan, output: str, translate: Translate
) -> dict[str, Any]:
    """The output takes its place when the stack ends well. Returns the counts for a summary."""
    place = stack.enter_context(storage.output(output.rstrip("/") or output, MARKER if work.is_folder else None))
    texts = itertools.chain.from_iterable(map(_texts, work.documents))
    segments, totals = iter(translate(texts, "line" if work.is_text else "document")), Counter[str]()
    groups = (
        [(place / own.name, own.name, [own]) for own in work.documents]
        if work.is_folder
        else [(place, output, work.documents)]
    )
    for path, name, documents in groups:
        path.parent.mkdir(parents=True, exist_ok=True)
        with compression.create(path, name) as file:
            for document in documents:
                _write(document, segments, file, totals)
    for path, name in work.copies:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, place / name)
    if work.is_folder:
        (place / MARKER).touch()
    next(segments, None)  # lets the translator finish
    warn_of_untranslated(totals["untranslated"])
    return {
        "files": len(work.documents),
        "lines": totals["texts"],
        "origins": {origin: totals[origin] for origin in get_args(Origin)},
        "glossary_terms": totals["terms"],
        "mean_score": totals["score"] / max(totals["texts"], 1),
    }
