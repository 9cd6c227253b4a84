"""Deciding what becomes of each input: the format in which it is translated, or that it is copied or refused."""

import importlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from foldwise.documents import structured
from foldwise.documents.pieces import Piece, Task
from foldwise.documents.settings import DocumentFormat, DocumentSettings
from foldwise.documents.structured import Structured
from foldwise.documents.trees import Found, find_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import text_at_start
from foldwise.files.lines import line_batches
from foldwise.files.paths import InputFile
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.translation.model.model import TextRules
from foldwise.translation.segments.results import Segment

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


class Copy(NamedTuple):
    file: InputFile
    name: str  # within the output folder
    format: str | None  # if it may have text, in a format that cannot be edited yet


class Plan(NamedTuple):
    documents: list[Document]
    copies: list[Copy]  # a folder's other files
    is_folder: bool

    @property
    def is_text(self) -> bool:
        return all(document.format == "text" for document in self.documents)


class _Content(NamedTuple):
    """With neither field, and no flag, it is plain text."""

    format: DocumentFormat | None = None
    structure: Structured | None = None
    is_asset: bool = False  # of a folder, with nothing to translate


def _content(file: InputFile, settings: DocumentSettings) -> _Content:
    if settings.format:
        return _Content(settings.format)
    if structured.MACHINE_NAMES.fullmatch(PurePosixPath(file.name).name):
        return _Content(structure=structured.FOR_MACHINES)
    if binary := structured.binary_format(file):
        return _Content(structure=binary)
    if editable := format_of(file, settings):
        return _Content(editable)
    return _Content(structure=structured.text_format(file))


def _content_in_folder(found: Found, settings: DocumentSettings) -> _Content:
    """There, an archive or a picture is no fault."""
    parts = PurePosixPath(found.name).parts
    if any(part.startswith(".") or part in ("_static", "_SUCCESS") for part in parts):
        return _Content(is_asset=True)
    if structured.MACHINE_NAMES.fullmatch(parts[-1]):
        return _Content(structure=structured.FOR_MACHINES)
    try:
        content = _content(found.file, settings)
        is_binary = content.structure is None and text_at_start(found.file) is None and not settings.encoding
    except InputError:
        if compression.suffix(found.name) in (".txt", *SUFFIXES):
            raise
        return _Content(is_asset=True) if found.name.lower().endswith(".zip") else _Content()
    is_document = content.format not in (None, "text")
    if not is_document and any(part.startswith("_") for part in parts):
        return _Content(is_asset=True)
    if is_binary and content.format != "parquet" and compression.suffix(found.name) not in (".txt", *SUFFIXES):
        return _Content(structure=Structured("binary data", is_binary=True, is_for_machines=True))
    return content


def _is_copied(found: Found, content: _Content, has_documents: bool) -> bool:
    """Into an output folder. Beside documents, only a `.txt` file is taken for plain text."""
    if content.structure and content.structure.is_for_machines:
        return True
    if not found.is_in_folder or content.format:
        return False
    return bool(content.is_asset or content.structure) or (has_documents and compression.suffix(found.name) != ".txt")


def plan(storage: Storage, locations: Sequence[str], output: str, settings: DocumentSettings, rules: TextRules) -> Plan:
    """Plain text goes into one file, unless the output is a folder already or ends with a slash."""
    inputs = [
        (found, _content_in_folder(found, settings) if found.is_in_folder else _content(found.file, settings))
        for found in find_files(storage, locations, output)
    ]
    has_documents = any(content.format not in (None, "text") for _, content in inputs)
    is_folder = (
        output.endswith("/")
        or (output != "-" and storage.path(output).is_dir())
        or (has_documents and (len(inputs) > 1 or inputs[0][0].is_in_folder))
        or any(found.is_in_folder and content.structure for found, content in inputs)
    )
    documents = []
    copies = []
    for found, content in inputs:
        file = found.file
        structure = content.structure
        if is_folder and _is_copied(found, content, has_documents):
            copies.append(
                Copy(file, found.name, structure.name if structure and not structure.is_for_machines else None)
            )
            continue
        if content.is_asset:
            continue
        if structure:
            raise structure.refusal(file)
        if not content.format and settings.column and not (found.is_in_folder and is_folder):
            raise InputError(f"{file.name} does not show what kind of table it is. Name its format with --format.")
        if not content.format and compression.suffix(file.name) in TABLES:
            log.warning(f"{file.name} is translated line by line. To translate one column, name it with --column.")
        task = Task(file, settings, rules.source_lang, rules.target_lang)
        documents.append(Document(task, content.format or "text", found.name))
    if not (documents or copies):
        raise InputError(f"the folder {', '.join(locations)} has no files in it. Check the path.")
    if is_folder:
        _check_distinct([*(document.name for document in documents), *(copy.name for copy in copies)], output)
    return Plan(documents, copies, is_folder)


def _check_distinct(names: list[str], output: str) -> None:
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents}
    for name, count in Counter(names).items():
        if count > 1 or name in folders:
            raise InputError(f"two inputs would both be written as {name} in {output}. Translate them one by one.")
