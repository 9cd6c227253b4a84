"""The glossaries and further memories that a user gives when translating, kept in a folder that can be shipped."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from foldwise.errors import InputError, with_other_advice
from foldwise.files.storage import Storage
from foldwise.formats.common.records import ReadingState, Record
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.dictionaries.senses import term_translations
from foldwise.formats.tables.corrections import Journal
from foldwise.storage.paths import local_path
from foldwise.text.segments import context_key
from foldwise.text.settings import TokenizerName
from foldwise.translation.memory.building import MEMORY, open_memory, write_small_memory
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.memory.index import Memory
from foldwise.translation.memory.sentences import Languages

GLOSSARY = "glossary.json"
# The readers advise flags of training, which do not apply to these files.
ADVICE = {
    "--columns": "In its first row, name the two columns `source` and `target`, or by their languages' codes.",
    "--format": "Give it the ending of its format. An app's strings need two files: the source's, and its translation.",
    "--source": "Give files that hold both languages, or an app's strings in each of the two.",
    "--source-lang": "Leave it out, or use a model for its languages.",
}
Locations = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Direction = tuple[str | None, str | None, TokenizerName]  # the two languages, and the tokenizer


class Aids(NamedTuple):
    terms: Sequence[Sequence[str]] = ()  # each with its translation
    memory: Memory | None = None


def languages_of(direction: Direction) -> Languages | None:
    """Return the languages by which paragraphs are cut into sentences, or None if text is not tokenised."""
    source_language, target_language, tokenizer = direction
    return None if tokenizer == "none" else (source_language, target_language)


def _terms(records: Sequence[Record]) -> list[tuple[str, str]]:
    return [
        (record.source, translation)
        for record in records
        for translation in term_translations(record.source, record.target)
    ]


def _with_keyed_copies(records: Sequence[Record]) -> Iterator[Record]:
    """Yield each record, and one that has a context once more, under its `context_key`."""
    for record in records:
        yield record
        if record.context:
            yield record._replace(source=context_key(record.context, record.source))


def write_aids(
    storage: Storage, glossary: Locations, memory: Locations, direction: Direction, encoding: str | None = None
) -> Path | None:
    """Read files of any corpus format into a folder in scratch space, if any are given."""
    if not (glossary or memory):
        return None
    from foldwise.formats.reading import corpus_files  # the readers are slow to import
    from foldwise.formats.whole import read_records

    def records(given: Locations, role: str) -> list[Record]:
        listed = [given] if isinstance(given, str | os.PathLike) else given
        locations = [os.fspath(location) for location in listed]
        settings = FormatSettings(encoding=encoding)
        files = storage.protect(
            file for location in locations for file in corpus_files(storage, location, settings, with_keyed=True)
        )
        try:
            return read_records(files, ReadingState(settings, *direction), role)
        except InputError as error:
            raise InputError(with_other_advice(str(error), ADVICE)) from None

    folder = storage.scratch()
    (folder / GLOSSARY).write_text(json.dumps(_terms(records(glossary, "glossary"))))
    if memory:
        entries = list(_with_keyed_copies(records(memory, "memory")))
        pairs = [(entry.source, entry.target) for entry in entries]
        write_small_memory(folder, pairs, languages_of(direction), [entry.recency for entry in entries])
    return folder


def open_aids(folder: Path | None) -> Aids:
    if folder is None:
        return Aids()
    terms = json.loads((folder / GLOSSARY).read_text())
    memory = open_memory(folder) if (folder / MEMORY).is_dir() else None
    return Aids(terms, memory)


def open_corrections(location: str, direction: Direction) -> Corrections:
    folder = local_path(location)
    if folder is None:
        raise InputError(f"{location} is not on this machine. Give a local folder for the corrections.")
    source_language, target_language, _ = direction
    return Corrections(languages_of(direction), Journal(folder, source_language, target_language))
