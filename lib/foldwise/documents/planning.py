"""Deciding what becomes of each input: the format in which it is translated, or that it is copied or refused."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from foldwise.documents.trees import FoundFile, find_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import text_at_start
from foldwise.files.storage import Storage
from foldwise.formats import unsupported
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask
from foldwise.formats.common.languages import language_in_path
from foldwise.formats.common.registry import FORMATS, by_suffix, formats_that, recognised
from foldwise.formats.common.settings import DocumentFormat, DocumentSettings
from foldwise.formats.keyed import keyed_format
from foldwise.formats.unsupported import Structured
from foldwise.progress import log
from foldwise.storage.paths import InputFile, files_in
from foldwise.text.tokenizer import primary
from foldwise.translation.model.model import TextRules
from foldwise.translation.segments.engine import Kind

EDITABLE = formats_that("chunks", "parse")
DOCUMENTS = [
    format for format in EDITABLE if format.name != "text" and (not format.is_table or format.name == "parquet")
]
TABLES = [format for format in EDITABLE if format.is_table]
# In a folder, JSON, YAML and properties may be a program's settings. They are taken for strings if their path says so.
MAY_BE_SETTINGS = ("json", "yaml", "properties")
_FOR_STRINGS = re.compile(
    r"(?i)(?:^|[/_.-])(?:locales?|i18n|l10n|intl|langs?|translations?|messages|strings)(?:[/_.-]|$)"
)
_FOR_SETTINGS = re.compile(
    r"(?i)(?:package|composer|manifest|.*config|.*settings|.*compose|mkdocs|pubspec|gradle|log4j|application)\b"
)


def format_of(file: InputFile, settings: DocumentSettings) -> DocumentFormat | None:
    """Return a file's format, or None if it shows none. A table counts as one only if a column is named."""
    named = by_suffix(file.name, EDITABLE)
    if named and named.is_archive:
        return named.name
    if compression.head(file, 5) == b"PAR1\x15":
        return "parquet"
    if named and named.name == "json" and not keyed_format(file):
        return "jsonl" if settings.column else None
    found = recognised(file, DOCUMENTS + TABLES if settings.column else DOCUMENTS)
    return found.name if found else None


class Document(NamedTuple):
    task: DocumentTask
    format: DocumentFormat
    name: str  # within an output folder

    def chunks(self) -> Iterator[DocumentChunk]:
        format = FORMATS[self.format]
        if "chunks" in format.abilities:
            return format.function("chunks")(self.task)  # type: ignore[no-any-return]
        from foldwise.formats.apps import filling

        return filling.chunks(self.task, format)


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
    if unsupported.MACHINE_NAMES.fullmatch(PurePosixPath(file.name).name):
        return Content(structure=unsupported.FOR_MACHINES)
    named = by_suffix(file.name, EDITABLE)
    if not (named and named.is_archive) and (binary := unsupported.binary_format(file)):
        return Content(structure=binary)
    if editable := format_of(file, settings):
        return Content(editable)
    return Content(structure=unsupported.text_format(file))


def _content_in_folder(entry: FoundFile, settings: DocumentSettings) -> Content:
    """Return what a file of an input folder holds. There, an archive or a picture is no fault."""
    parts = PurePosixPath(entry.name).parts
    if any(part.startswith(".") or part in ("_static", "_SUCCESS") for part in parts):
        return Content(is_asset=True)
    if unsupported.MACHINE_NAMES.fullmatch(parts[-1]):
        return Content(structure=unsupported.FOR_MACHINES)
    is_named = by_suffix(entry.name, [FORMATS["text"], *DOCUMENTS]) is not None
    try:
        content = _content(entry.file, settings)
        is_binary = content.structure is None and text_at_start(entry.file) is None and not settings.encoding
    except InputError:
        if is_named:
            raise
        return Content(is_asset=True) if entry.name.lower().endswith(".zip") else Content()
    is_document = content.format not in (None, "text", *MAY_BE_SETTINGS) or "_locales" in parts
    if not is_document and any(part.startswith("_") for part in parts):
        return Content(is_asset=True)
    if content.format == "xlsx" and not settings.column:
        return Content(structure=Structured("a workbook, with no --column", is_binary=True))
    if is_binary and content.format not in ("parquet", "xlsx") and not is_named:
        return Content(structure=Structured("binary data", is_binary=True, is_for_machines=True))
    return content


def content_of(entry: FoundFile, settings: DocumentSettings) -> Content:
    return _content_in_folder(entry, settings) if entry.is_in_folder else _content(entry.file, settings)


def _are_strings(entry: FoundFile, content: Content, source_lang: str | None) -> bool | None:
    """Tell by its path whether a folder's file of keyed strings is to be translated, or return None."""
    if not entry.is_in_folder or "parse" not in FORMATS[content.format or "text"].abilities or content.format == "qt":
        return True
    language = language_in_path(entry.file.name)
    if language and source_lang:
        return primary(language[0]) == primary(source_lang)
    if content.format not in MAY_BE_SETTINGS or _FOR_STRINGS.search(
        "/".join(PurePosixPath(entry.file.name).parts[-3:])
    ):
        return True
    return False if _FOR_SETTINGS.match(PurePosixPath(entry.name).name) else None


def _without_other_strings(
    inputs: list[tuple[FoundFile, Content]], source_lang: str | None
) -> list[tuple[FoundFile, Content]]:
    """Let settings, and the strings of other languages, be copied. Those in doubt are strings if nothing else is."""
    verdicts = [_are_strings(entry, content, source_lang) for entry, content in inputs]
    has_others = any(verdict and content.format for verdict, (_, content) in zip(verdicts, inputs, strict=True))
    kept = []
    for (entry, content), verdict in zip(inputs, verdicts, strict=True):
        if verdict is False or (verdict is None and has_others):
            log.info(f"copying {entry.file.name}: its path does not show it to be strings in the source language.")
            content = Content(is_asset=True)
        kept.append((entry, content))
    return kept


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
    inputs = _without_other_strings(inputs, rules.source_lang)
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
        if not content.format and by_suffix(file.name, TABLES):
            log.warning(f"{file.name} is translated line by line. To translate one column, name it with --column.")
        task = DocumentTask(file, settings, rules.source_lang, rules.target_lang)
        documents.append(Document(task, content.format or "text", entry.name))
    if not (documents or copies):
        raise InputError("the input's folder has no files in it but hidden ones. Check the path.")
    if settings.existing:
        documents = _with_existing(storage, documents, settings.existing)
    if is_folder:
        _check_distinct([*(document.name for document in documents), *(copy.name for copy in copies)], output)
    return TranslationPlan(documents, copies, is_folder, settings)


def _with_existing(storage: Storage, documents: list[Document], location: str) -> list[Document]:
    """Give each file of keyed strings its translation so far. That may be the output itself, so it is not protected."""
    keyed = [document for document in documents if "parse" in FORMATS[document.format].abilities]
    if not keyed:
        raise InputError(
            "--existing is for an app's keyed strings, and the input has none.\n"
            "A catalog, an XLIFF file or a table holds its translations itself: give that as the input."
        )
    name, path = storage.fetch_one(location)
    if not path.is_dir() and len(keyed) > 1:
        raise InputError(f"{location} is one file, but the input has several. Give --existing a folder.")

    def without_language(relative_name: str) -> str:
        return (language_in_path(relative_name) or ("", relative_name))[1]

    names = [file.relative_to(path).as_posix() for file in files_in(path)] if path.is_dir() else []
    target = primary(keyed[0].task.target_lang)
    translated = [one for one in names if primary((language_in_path(one) or [""])[0]) == target]
    by_name = {one: one for one in names} | {without_language(one): one for one in translated}

    def existing_for(document: Document) -> InputFile | None:
        if not path.is_dir():
            return InputFile(name, path)
        found = by_name.get(without_language(document.name)) or by_name.get(document.name)
        return InputFile(f"{name}/{found}", path / found) if found else None

    return [
        document._replace(task=document.task._replace(existing=existing_for(document)))
        if "parse" in FORMATS[document.format].abilities
        else document
        for document in documents
    ]


def _check_distinct(names: list[str], output: str) -> None:
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents}
    for name, count in Counter(names).items():
        if count > 1 or name in folders:
            raise InputError(f"two inputs would both be written as {name} in {output}. Translate them one by one.")
