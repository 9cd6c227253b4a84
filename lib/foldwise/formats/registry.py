"""The formats that hold both sides of a corpus, and how to tell them apart."""

import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import decode
from foldwise.files.lines import MAX_LINE, too_long
from foldwise.files.storage import Storage
from foldwise.formats import catalogs, corrections, delimited, jsonl, parquet, tbx, tmx, workbook, xliff
from foldwise.formats.records import Batch, ReadingState, Record
from foldwise.formats.settings import FormatName, FormatSettings
from foldwise.progress import log
from foldwise.storage.paths import InputFile, files_in

READERS: dict[str, Callable[[InputFile, ReadingState], Iterator[Record]]] = {
    "tsv": delimited.read_tsv,
    "csv": delimited.read_csv,
    "pipes": delimited.read_pipes,
    "xlsx": workbook.read,
    "jsonl": jsonl.read,
    "tmx": tmx.read,
    "tbx": tbx.read,
    "xliff": xliff.read,
    "po": catalogs.read_po,
    "mo": catalogs.read_mo,
}
WRITERS: dict[str, Callable[[IO[bytes], Batch], None]] = {
    "tsv": delimited.write_tsv,
    "xlsx": workbook.write_xlsx,
    "xliff": xliff.write_xliff,
}
SUFFIXES: dict[str, FormatName] = {
    ".tsv": "tsv", ".tab": "tsv", ".csv": "csv", ".xlsx": "xlsx", ".jsonl": "jsonl", ".ndjson": "jsonl",
    ".parquet": "parquet", ".tmx": "tmx", ".xlf": "xliff", ".xliff": "xliff", ".sdlxliff": "xliff",
    ".mqxliff": "xliff", ".po": "po", ".mo": "mo", ".gmo": "mo", ".tbx": "tbx",
}  # fmt: skip
MAGIC: dict[bytes, FormatName] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", **dict.fromkeys(catalogs.MO_MAGIC, "mo")}
XML_ROOTS: dict[str, FormatName] = {"tmx": "tmx", "xliff": "xliff", "tbx": "tbx", "martif": "tbx"}
BATCH_CHARACTERS = 1 << 21


def _by_content(file: InputFile, settings: FormatSettings) -> FormatName | None:
    text = next(decode(file, settings.encoding_of("source")), "")[: 1 << 16].lstrip()
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip()][:200]
    if text.startswith("<") and (root := re.search(r"<(?:\w+:)?(tmx|xliff|tbx|martif)[\s>]", text)):
        return XML_ROOTS[root[1]]
    if re.match(r'\[?\s*\{\s*"', text):
        return "jsonl"
    if re.search(r'^msgid\s+"', text, re.MULTILINE):
        return "po"
    pipes = sum(bool(delimited.PIPES.search(line)) for line in lines)
    tabs = sum("\t" in line for line in lines)
    if 2 * max(pipes, tabs) >= len(lines):
        return "pipes" if pipes > tabs else "tsv"
    return None


def format_of(file: InputFile, settings: FormatSettings) -> FormatName | None:
    named = settings.format or MAGIC.get(compression.head(file, 4)) or SUFFIXES.get(compression.suffix(file.name))
    return named or _by_content(file, settings)


def _is_corpus(file: InputFile, settings: FormatSettings) -> bool:
    try:
        return compression.suffix(file.name) in SUFFIXES or format_of(file, settings) is not None
    except InputError:  # such as an image: beside a corpus in its folder, that is no fault
        if file.path.suffix in (*compression.OPENERS, ".txt"):
            raise
        return False


def corpus_files(storage: Storage, location: str, settings: FormatSettings) -> Iterator[InputFile]:
    """Yield the files that a location names. In a folder, those in no known format are passed over with a warning."""
    for name, path in storage.fetch(location):
        if not path.is_dir():
            yield InputFile(name, path)
            continue
        inside = [InputFile(f"{name}/{file.relative_to(path)}", file) for file in files_in(path)]
        sources = {file.path.with_suffix(".mo") for file in inside if file.path.suffix == ".po"}
        usable = [file for file in inside if file.path not in sources and _is_corpus(file, settings)]
        if not usable:
            raise InputError(
                f"the folder {name} has no corpus files. For line-parallel text, use --source and --target."
            )
        for file in inside:
            if file not in usable:
                why = "its .po file is read instead" if file.path in sources else "it is in no corpus format"
                log.warning(f"passing over {file.name}: {why}.")
        yield from usable


def _as_columns(records: list[Record]) -> dict[str, Any]:
    columns = zip(*records, strict=True)
    return dict(zip(Record._fields, columns, strict=True))


def read(file: InputFile, reading: ReadingState) -> Iterator[dict[str, Any]]:
    """Yield batches of a file's records, as columns."""
    kind = format_of(file, reading.settings)
    if kind is None:
        raise InputError(
            f"{file.name} is in no format that holds both sides of a corpus.\n"
            "Name its format with --format, or give one-sided files to --source and --target."
        )
    if kind == "parquet":
        yield from parquet.read(file, reading)
        return
    batch: list[Record] = []
    characters = 0
    reader = corrections.read if corrections.is_corrections(file) else READERS[kind]
    for record in reader(file, reading):
        if max(len(record.source), len(record.target)) > MAX_LINE:
            raise too_long(file, record.position)
        batch.append(record)
        characters += len(record.source) + len(record.target) + 64
        if characters > BATCH_CHARACTERS:
            yield _as_columns(batch)
            batch = []
            characters = 0
    if batch:
        yield _as_columns(batch)
