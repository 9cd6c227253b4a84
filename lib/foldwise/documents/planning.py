"""Deciding what becomes of each input: the format in which it is translated, or that it is copied or refused."""

import importlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from foldwise.documents import structured
from foldwise.documents.chunks import DocumentChunk, DocumentTask
from foldwise.documents.settings import DocumentFormat, DocumentSettings
from foldwise.documents.structured import Structured
from foldwise.documents.trees import FoundFile, find_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import text_at_start
from foldwise.files.lines import line_batches
from foldwise.files.storage import Storage
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.translation.model.model import TextRules
from foldwise.translation.segments.engine import Kind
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
    "po": "catalogs.chunks", "xliff": "xliff.chunks", "html": "pages.chunks", "parquet": "parquet.chunks",
    "tsv": "tables.tsv_chunks", "csv": "tables.csv_chunks", "jsonl": "tables.jsonl_chunks",
}  # fmt: skip
_LINE_BREAK = re.compile(r"\r?\n|\r$")


def format_of(file: InputFile, settings: DocumentSettings) -> DocumentFormat | None:
    """Return a file's format, or None if it shows none. A table counts as one only if a column is named."""
    suffix = compression.suffix(file.name)
    start = compression.head(file).removeprefix(b"\xef\xbb\xbf")
    if named := settings.format or SUFFIXES.get(suffix):
        return named
    if settings.column and suffix in TABLES:
        return TABLES[suffix]
    return next((name for name, pattern in STARTS.items() if re.match(pattern, start)), None)


def _lines(task: DocumentTask) -> Iterator[DocumentChunk]:
    def write(segments: list[Segment]) -> bytes:
        return "".join(_LINE_BREAK.sub(" ", segment.text) + "\n" for segment in segments).encode()

    return (DocumentChunk(batch, write) for batch in line_batches(task.file, task.settings.encoding_of("source")))


class Document(NamedTuple):
    task: DocumentTask
    format: DocumentFormat
    name: str  # within an output folder

    def chunks(self) -> Iterator[DocumentChunk]:
        if self.format == "text":
            return _lines(self.task)
        module, function = READERS[self.format].split(".")
        return getattr(importlib.import_module(f"foldwise.documents.{module}"), function)(self.task)


class Copy(NamedTuple):
    file: InputFile
    name: str  # within the output folder
    format: str | None  # if it may have text, in a format that cannot be edited yet


class TranslationPlan(NamedTuple):
    documents: list[Document]
    copies: list[Copy]  # a folder's other files
    is_folder: bool
    settings: DocumentSettings

    @property
    def is_text(self) -> bool:
        return all(document.format == "text" for document in self.documents)

    @property
    def kind(self) -> Kind:
        return "line" if self.is_text else "document"


class Content(NamedTuple):
    """What a file holds. With neither a format nor a structure, and if it is no asset, it is plain text."""

    format: DocumentFormat | None = None
    structure: Structured | None = None
    is_asset: bool = False  # of a folder, with nothing to translate


def _content(file: InputFile, settings: DocumentSettings) -> Content:
    if settings.format:
        return Content(settings.format)
    if structured.MACHINE_NAMES.fullmatch(PurePosixPath(file.name).name):
        return Content(structure=structured.FOR_MACHINES)
    if binary := structured.binary_format(file):
        return Content(structure=binary)
    if editable := format_of(file, settings):
        return Content(editable)
    return Content(structure=structured.text_format(file))


def _content_in_folder(entry: FoundFile, settings: DocumentSettings) -> Content:
    """Return what a file of an input folder holds. There, an archive or a picture is no fault."""
    parts = PurePosixPath(entry.name).parts
    if any(part.startswith(".") or part in ("_static", "_SUCCESS") for part in parts):
        return Content(is_asset=True)
    if structured.MACHINE_NAMES.fullmatch(parts[-1]):
        return Content(structure=structured.FOR_MACHINES)
    try:
        content = _content(entry.file, settings)
        is_binary = content.structure is None and text_at_start(entry.file) is None and not settings.encoding
    except InputError:
        if compression.suffix(entry.name) in (".txt", *SUFFIXES):
            raise
        return Content(is_asset=True) if entry.name.lower().endswith(".zip") else Content()
    is_document = content.format not in (None, "text")
    if not is_document and any(part.startswith("_") for part in parts):
        return Content(is_asset=True)
    if is_binary and content.format != "parquet" and compression.suffix(entry.name) not in (".txt", *SUFFIXES):
        return Content(structure=Structured("binary data", is_binary=True, is_for_machines=True))
    return content


def content_of(entry: FoundFile, settings: DocumentSettings) -> Content:
    return _content_in_folder(entry, settings) if entry.is_in_folder else _content(entry.file, settings)


def _is_copied(entry: FoundFile, content: Content, has_documents: bool) -> bool:
    """Return whether a file is copied into an output folder. Beside documents, only `.txt` is taken for plain text."""
    if content.structure and content.structure.is_for_machines:
        return True
    if not entry.is_in_folder or content.format:
        return False
    return bool(content.is_asset or content.structure) or (has_documents and compression.suffix(entry.name) != ".txt")


def plan(
    storage: Storage, locations: Sequence[str], output: str, settings: DocumentSettings, rules: TextRules
) -> TranslationPlan:
    found = find_files(storage, locations, output)
    return plan_for(storage, [(entry, content_of(entry, settings)) for entry in found], output, settings, rules)


def plan_for(
    storage: Storage, inputs: list[tuple[FoundFile, Content]], output: str, settings: DocumentSettings, rules: TextRules
) -> TranslationPlan:
    """Decide what becomes of each input.

    Plain text goes into one file, unless the output is a folder already or ends with a slash.
    """
    has_documents = any(content.format not in (None, "text") for _, content in inputs)
    is_folder = (
        output.endswith("/")
        or (output != "-" and storage.path(output).is_dir())
        or (has_documents and (len(inputs) > 1 or inputs[0][0].is_in_folder))
        or any(entry.is_in_folder and content.structure for entry, content in inputs)
    )
    documents = []
    copies = []
    for entry, content in inputs:
        file = entry.file
        structure = content.structure
        if is_folder and _is_copied(entry, content, has_documents):
            unsupported_format = structure.name if structure and not structure.is_for_machines else None
            copies.append(Copy(file, entry.name, unsupported_format))
            continue
        if content.is_asset:
            continue
        if structure:
            raise structure.refusal(file)
        if not content.format and settings.column and not (entry.is_in_folder and is_folder):
            raise InputError(f"{file.name} does not show what kind of table it is. Name its format with --format.")
        if not content.format and compression.suffix(file.name) in TABLES:
            log.warning(f"{file.name} is translated line by line. To translate one column, name it with --column.")
        task = DocumentTask(file, settings, rules.source_lang, rules.target_lang)
        documents.append(Document(task, content.format or "text", entry.name))
    if not (documents or copies):
        raise InputError("the input's folder has no files in it but hidden ones. Check the path.")
    if is_folder:
        _check_distinct([*(document.name for document in documents), *(copy.name for copy in copies)], output)
    return TranslationPlan(documents, copies, is_folder, settings)


def _check_distinct(names: list[str], output: str) -> None:
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents}
    for name, count in Counter(names).items():
        if count > 1 or name in folders:
            raise InputError(f"two inputs would both be written as {name} in {output}. Translate them one by one.")
