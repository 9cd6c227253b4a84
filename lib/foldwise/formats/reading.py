"""Reading a file that holds both sides of a corpus, in whichever format it has."""

import glob
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.files.storage import Storage
from foldwise.formats.common.records import MISSING_LANGUAGE, LacksLanguages, ReadingState, Record
from foldwise.formats.common.registry import FORMATS, formats_that, recognised
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.keyed import keyed_format
from foldwise.formats.tables import corrections, delimited
from foldwise.progress import log
from foldwise.storage.paths import InputFile, files_in

CORPORA = formats_that("read")
SUFFIXES = {suffix for format in CORPORA if not format.proof for suffix in format.suffixes.split()} - {".pot"}
MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"\xde\x12\x04\x95": "mo", b"\x95\x04\x12\xde": "mo"}
BATCH_CHARACTERS = 1 << 21
Row = TypeVar("Row")  # a record, or a batch of them


class FoundFile(InputFile):
    """A file that the user did not name: it is in a folder, or matches a glob. So it may be of other languages."""

    __slots__ = ()


def is_glob_match(name: str, location: str) -> bool:
    """Tell whether a location is a pattern for a file, and not its name, which may have brackets too."""
    return glob.has_magic(location) and not glob.has_magic(name)


def _by_lines(file: InputFile, settings: FormatSettings) -> str | None:
    text = next(decode(file, settings.encoding_of("source")), "")[: 1 << 16].lstrip()
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip()][:200]
    if re.match(r'\[?\s*\{\s*"', text):
        return "jsonl"
    if re.search(r'^msgid\s+"', text, re.MULTILINE):
        return "po"
    pipes = sum(bool(delimited.PIPES.search(line)) for line in lines)
    tabs = sum("\t" in line for line in lines)
    if 2 * max(pipes, tabs) >= len(lines):
        return "pipes" if pipes > tabs else "tsv"
    return None


def format_of(file: InputFile, settings: FormatSettings) -> str | None:
    if named := settings.format or MAGIC.get(compression.head(file, 4)):
        return named
    known = recognised(file, CORPORA)
    return known.name if known else _by_lines(file, settings)


def _is_corpus(file: InputFile, settings: FormatSettings, with_keyed: bool) -> bool:
    try:
        return (
            compression.suffix(file.name) in SUFFIXES
            or format_of(file, settings) is not None
            or (with_keyed and bool(keyed_format(file)))
        )
    except InputError:  # such as an image: beside a corpus in its folder, that is no fault
        if file.path.suffix in (*compression.OPENERS, ".txt"):
            raise
        return False


def corpus_files(
    storage: Storage, location: str, settings: FormatSettings, with_keyed: bool = False
) -> Iterator[InputFile]:
    """Yield the files that a location names. In a folder, those in no known format are passed over with a warning."""
    for name, path in storage.fetch(location):
        if not path.is_dir():
            yield FoundFile(name, path) if is_glob_match(name, location) else InputFile(name, path)
            continue
        inside = [FoundFile(f"{name}/{file.relative_to(path)}", file) for file in files_in(path)]
        sources = {file.path.with_suffix(".mo") for file in inside if file.path.suffix == ".po"}
        usable = [file for file in inside if file.path not in sources and _is_corpus(file, settings, with_keyed)]
        if not usable:
            raise InputError(
                f"the folder {name} has no corpus files. For line-parallel text, use --source and --target."
            )
        for file in inside:
            if file not in usable:
                why = "its .po file is read instead" if file.path in sources else "it is in no corpus format"
                log.warning(f"passing over {file.name}: {why}.")
        yield from usable


def in_batches(file: InputFile, records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    """Yield batches of a file's records, as columns."""

    def as_columns() -> dict[str, Any]:
        return dict(zip(Record._fields, zip(*batch, strict=True), strict=True))

    batch: list[Record] = []
    characters = 0
    for record in records:
        if max(len(record.source), len(record.target)) > MAX_LINE:
            raise too_long(file, record.position)
        batch.append(record)
        characters += len(record.source) + len(record.target) + 64
        if characters > BATCH_CHARACTERS:
            yield as_columns()
            batch = []
            characters = 0
    if batch:
        yield as_columns()


def _one_sided(file: InputFile) -> InputError:
    return InputError(
        f"{file.name} is in no format that holds both sides of a corpus.\n"
        "Name its format with --format, or give one-sided files to --source and --target."
    )


def _unless_of_other_languages(
    reader: Callable[[InputFile, ReadingState], Iterable[Row]], file: InputFile, reading: ReadingState
) -> Iterator[Row]:
    """Yield a file's records or batches, or else a warning if it turns out to lack the languages.

    Such a file leaves no trace: none of its entries count as dropped, and it does not name the corpus's languages.
    """
    before = (reading.source_lang, reading.target_lang, reading.tokenizer)
    held: list[Row] = []
    try:
        rows = iter(reader(file, reading))
        for row in rows:
            held.append(row)
            if not isinstance(row, Record) or row.source or row.target:
                break
        else:
            if held and all(isinstance(row, Record) and row.reason == MISSING_LANGUAGE for row in held):
                raise LacksLanguages(f"{file.name} has no entry in both of the corpus's languages.")
    except LacksLanguages as error:
        cause = str(error).splitlines()[0]
        log.warning(f"passing over {file.name}: {cause.replace(file.name, 'it', 1).removeprefix('it, ')}")
        reading.source_lang, reading.target_lang, reading.tokenizer = before
        return
    yield from held
    yield from rows


def read(file: InputFile, reading: ReadingState) -> Iterator[dict[str, Any]]:
    """Yield batches of a file's records, as columns."""
    name = format_of(file, reading.settings)
    if name is None:
        raise _one_sided(file)
    reader: Any = corrections.read if corrections.is_corrections(file) else FORMATS[name].function("read")
    try:
        is_found = isinstance(file, FoundFile)
        rows = _unless_of_other_languages(reader, file, reading) if is_found else reader(file, reading)
        yield from rows if name == "parquet" else in_batches(file, rows)
    except InputError:
        if name != "qt" and keyed_format(file):
            raise _one_sided(file) from None
        raise
