"""Which file is the translation of which."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import NamedTuple

from foldwise.documents.planning import Document, content_of
from foldwise.documents.trees import FoundFile, find_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.storage import Storage
from foldwise.formats.common.chunks import DocumentTask
from foldwise.formats.common.languages import language_in_path
from foldwise.formats.common.registry import by_suffix, formats_that
from foldwise.pairing.settings import PairingSettings, SideName
from foldwise.progress import log


class Partners(NamedTuple):
    source: Document
    target: Document


class Matching(NamedTuple):
    partners: list[Partners]
    alone: list[str]  # the names of the documents without a partner


def _document(entry: FoundFile, settings: PairingSettings, side: SideName) -> Document | None:
    """Return None for a file of a folder that has no text to read."""
    document_settings = settings.for_documents(side)
    content = content_of(entry, document_settings)
    if content.structure and not entry.is_in_folder:
        raise InputError(
            f"{entry.file.name} cannot be paired: it is {content.structure.name}.\n"
            "Save it as a document or as plain text. For a table give --column, and for plain text --format text."
        )
    if content.structure and not content.structure.is_for_machines:
        log.warning(f"passing over {entry.file.name}: it is {content.structure.name}.")
    if content.structure or content.is_asset:
        return None
    if not content.format and (table := by_suffix(entry.name, formats_that("read"))) and table.is_table:
        log.warning(f"{entry.file.name} is read as plain text. To pair one column, name it with --column.")
    language = settings.language_of(side)
    task = DocumentTask(entry.file, document_settings, language, language)
    return Document(task, content.format or "text", entry.name)


def _without_language(name: str) -> str:
    found = language_in_path(name)
    return found[1] if found else name


def _without_suffix(name: str) -> str:
    path = PurePosixPath(name)
    if path.suffix in compression.MAGIC:
        path = path.with_suffix("")
    return _without_language(f"{path.with_suffix('')}.txt")


def _by_path(sources: list[Document], targets: list[Document]) -> Matching:
    """Match equal paths, and then those that differ only in a language's code or in their suffix."""
    partners = []
    keys: list[Callable[[str], str]] = [str, _without_language, _without_suffix]
    for key in keys:
        by_key: dict[str, tuple[list[Document], list[Document]]] = defaultdict(lambda: ([], []))
        for side, documents in enumerate((sources, targets)):
            for document in documents:
                by_key[key(document.name)][side].append(document)
        sources = []
        targets = []
        for own_sources, own_targets in by_key.values():
            if len(own_sources) == len(own_targets) == 1:
                partners.append(Partners(own_sources[0], own_targets[0]))
            else:
                sources += own_sources
                targets += own_targets
    partners.sort(key=lambda pair: pair.source.name)
    return Matching(partners, [document.task.file.name for document in (*sources, *targets)])


def _groups(storage: Storage, settings: PairingSettings, side: SideName, output: str) -> list[list[FoundFile]]:
    """Return a list of files for each folder, and one for each file that is named or that a pattern matches."""
    groups = []
    for location in getattr(settings, side):
        found = find_files(storage, [location], output)
        groups += [found] if found[0].is_in_folder else [[entry] for entry in found]
    return groups


def find_partners(storage: Storage, settings: PairingSettings, output: str) -> Matching:
    source_groups = _groups(storage, settings, "source", output)
    target_groups = _groups(storage, settings, "target", output)
    if len(source_groups) != len(target_groups):
        raise InputError(
            f"--source names {len(source_groups):,} files or folders but --target {len(target_groups):,}, so they "
            "cannot be paired.\nGive them in the same order, or give two folders with the same paths in them."
        )
    matching = Matching([], [])
    for source_files, target_files in zip(source_groups, target_groups, strict=True):
        sources = list(filter(None, (_document(entry, settings, "source") for entry in source_files)))
        targets = list(filter(None, (_document(entry, settings, "target") for entry in target_files)))
        if source_files[0].is_in_folder or target_files[0].is_in_folder:
            own = _by_path(sources, targets)
        else:
            own = Matching([Partners(*sources, *targets)], [])
        matching.partners.extend(own.partners)
        matching.alone.extend(own.alone)
    if not matching.partners:
        raise InputError(
            f"no document in {', '.join(settings.source)} has the same path as one in {', '.join(settings.target)}.\n"
            "Give each translation the name of its document, or list the files of both sides in the same order."
        )
    for name in matching.alone:
        log.warning(f"passing over {name}: the other side has no document of that path.")
    return matching
