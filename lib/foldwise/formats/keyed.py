"""An app's strings in two languages as a corpus: two files, or two folders of them, are paired by key."""

import bisect
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from foldwise.errors import InputError
from foldwise.files.encodings import text_at_start
from foldwise.formats.common.languages import language_in_path
from foldwise.formats.common.records import ReadingState, Record
from foldwise.formats.common.registry import Format, by_suffix, formats_that, recognised
from foldwise.formats.tables.jsonl import SURROGATE
from foldwise.progress import log
from foldwise.storage.paths import InputFile
from foldwise.text.tokenizer import primary

FilePair = tuple[InputFile, InputFile]


def keyed_format(file: InputFile) -> Format | None:
    """Return a file's format, if its name says that it holds keyed strings and its content does not deny it."""
    named = by_suffix(file.name, formats_that("parse"))
    if named is None or recognised(file, [named]) is None:
        return None
    if named.name == "json":
        lines = (text_at_start(file) or "").strip().splitlines()
        is_json_lines = len(lines) > 1 and lines[0].rstrip().endswith(("}", "]"))
        return None if is_json_lines or not (lines and lines[0].startswith(("{", "["))) else named
    return named


def _language_of(files: Sequence[InputFile]) -> str | None:
    languages = {found[0] for file in files if (found := language_in_path(file.name))}
    return languages.pop() if len(languages) == 1 else None


def _by_name(files: Sequence[InputFile]) -> dict[str, InputFile]:
    """Name each file by its path within the folder that all share, without any language."""
    parts = [PurePosixPath(found[1] if (found := language_in_path(file.name)) else file.name).parts for file in files]
    shared = 0
    while all(len(path) > shared + 1 and path[shared] == parts[0][shared] for path in parts):
        shared += 1
    return {"/".join(path[shared:]): file for path, file in zip(parts, files, strict=True)}


def _keyed_in(files: Sequence[InputFile], language: str | None) -> list[InputFile]:
    """A folder may hold several languages side by side."""
    keyed = [file for file in files if keyed_format(file)]
    named = [
        file for file in keyed if (found := language_in_path(file.name)) and primary(found[0]) == primary(language)
    ]
    return named or keyed


def keyed_pairs(source: Sequence[InputFile], target: Sequence[InputFile], reading: ReadingState) -> list[FilePair]:
    """Pair the files of keyed strings among these. Unknown languages are taken from their names."""
    sources, targets = _keyed_in(source, reading.source_lang), _keyed_in(target, reading.target_lang)
    if not (sources or targets):
        return []
    reading.source_lang = reading.source_lang or _language_of(sources)
    reading.target_lang = reading.target_lang or _language_of(targets)
    source_names, target_names = _by_name(sources) if sources else {}, _by_name(targets) if targets else {}
    if len(sources) == len(targets) and (
        len(source_names) < len(sources) or source_names.keys().isdisjoint(target_names)
    ):
        return list(zip(sources, targets, strict=True))
    if len(targets) == 1 or len(sources) == 1:
        source_names, target_names = (
            {PurePosixPath(name).name: file for name, file in names.items()} for names in (source_names, target_names)
        )
    pairs = [(file, target_names[name]) for name, file in source_names.items() if name in target_names]
    alone = [file for file in (*sources, *targets) if not any(file in pair for pair in pairs)]
    if not pairs:
        raise InputError(
            f"{alone[0].name} holds keyed strings, but the other side has no such file of that name.\n"
            "Give the two languages' files in the same order, or two folders with the same paths in them."
        )
    for file in alone:
        log.warning(f"passing over {file.name}: the other side has no file of that name.")
    return pairs


def read_keyed(source: InputFile, target: InputFile, reading: ReadingState) -> Iterator[Record]:
    from foldwise.formats.apps.entries import Entry, Parsing
    from foldwise.formats.apps.filling import Tree, path_of, wanted_children

    def tree_of(file: InputFile, encoding: str | None) -> Tree:
        format = keyed_format(file)
        assert format is not None
        return Tree.of(file, format, encoding, Parsing(file.name, reading.source_lang, reading.target_lang))

    tree = tree_of(source, reading.settings.encoding_of("source"))
    translated = tree_of(target, reading.settings.encoding_of("target"))
    line_ends = [match.start() for match in re.finditer("\n", tree.text)]

    def records(entry: Entry, partner: Entry | None, path: str) -> Iterator[Record]:
        value = partner.value if partner else None
        for name, text in entry.value.sources.items() if entry.value else ():
            translation = value.translations.get(name, "") if value else ""
            reason = "broken Unicode escape" if SURROGATE.search(text + translation) else value and value.reason
            line = bisect.bisect_left(line_ends, entry.start) + 1
            sides = ("", "") if reason == "broken Unicode escape" else (text, translation)
            yield Record(line, *sides, reason, path_of(path, name).encode(errors="replace").decode())
        partners = {child.key: child for child in partner.children} if partner else {}
        for child in wanted_children(entry, reading.target_lang):
            yield from records(child.source, partners.get(child.key), path_of(path, child.key))

    return records(tree.root, translated.root, "")
