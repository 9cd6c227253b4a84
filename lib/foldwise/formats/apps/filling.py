"""Writing the translation of a tree of entries: as a new file, or into one that has some of them already."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from foldwise.formats.apps.entries import Entry, Parsing
from foldwise.formats.apps.plurals import form_sources
from foldwise.formats.common.chunks import (
    DocumentChunk,
    DocumentTask,
    Edit,
    Encoding,
    edited,
    edited_plain,
    line_end_of,
    replacement,
    whole_text,
)
from foldwise.formats.common.languages import numbers_of
from foldwise.formats.common.registry import Format
from foldwise.formats.common.xmltree import xml_text
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment

_SPACES = re.compile(" *")
XML_FORMATS = ("android", "qt")


class Tree(NamedTuple):
    text: str
    root: Entry
    encoding: Encoding

    @staticmethod
    def of(file: InputFile, format: Format, encoding: str | None, parsing: Parsing) -> "Tree":
        text, found = (xml_text if format.name in XML_FORMATS else whole_text)(file, encoding)
        return Tree(text, format.function("parse")(text, parsing._replace(name=file.name)), found)

    def indent_of(self, entry: Entry) -> str:
        start = _SPACES.match(self.text, entry.start).end()  # type: ignore[union-attr]
        line = self.text[max(start - 1000, 0) : start].rpartition("\n")[2]
        return re.sub(r"\S", " ", line)

    def gap_after(self, sibling: Entry, parent: Entry) -> str:
        """Return what to put between an entry and a new one after it."""
        before = self.text[max(sibling.start - 1000, 0) : sibling.start]
        if parent.separator and not re.search(r"\n[ \t]*\Z", before):
            return parent.separator + " "
        return parent.separator + line_end_of(self.text[:10_000]) + self.indent_of(sibling)


class Wanted(NamedTuple):
    """An entry of the translation, and the source's from which it is made."""

    key: str
    source: Entry
    category: str | None = None  # if it is a plural form


def wanted_children(parent: Entry, language: str | None) -> list[Wanted]:
    groups: dict[str, dict[str, Entry]] = {}
    for child in parent.children:
        if child.form:
            groups.setdefault(child.form.stem, {})[child.form.category] = child
    wanted = []
    for child in parent.children:
        if not child.form:
            wanted.append(Wanted(child.key, child))
            continue
        stem = child.form.stem
        forms = groups[stem]
        texts = {category: form.value.sources[""] if form.value else "" for category, form in forms.items()}
        sources = form_sources(texts, language)
        if sources == {category: category for category in forms}:
            wanted.append(Wanted(child.key, child, child.form.category))
        elif child is next(iter(forms.values())):
            wanted += [Wanted(stem + category, forms[source], category) for category, source in sources.items()]
    return wanted


def path_of(parent_path: str, key: str) -> str:
    return f"{parent_path}/{key}" if key else parent_path


def _literal(text: str) -> Edit:
    return replacement(0, 0, text)


def _doubted(edit: Edit, category: str) -> Edit:
    def write(segments: list[Segment]) -> str:
        if segments and segments[0].origin in ("model", "near match"):
            doubt = f'the plural form "{category}" is made from "other"'
            segments[0] = dataclasses.replace(segments[0], doubts=(*segments[0].doubts, doubt))
        return edit.write(segments)

    return edit._replace(write=write)


class _Writer:
    """Its methods yield a file's pieces in order, as edits whose places mean nothing."""

    def __init__(self, source: Tree, language: str | None) -> None:
        self._source = source
        self._language = language

    def _with_edits(self, start: int, end: int, edits: list[Edit | None]) -> Iterator[Edit]:
        for edit in filter(None, edits):
            yield from (_literal(self._source.text[start : edit.start]), edit)
            start = edit.end
        yield _literal(self._source.text[start:end])

    def new(self, wanted: Wanted, path: str) -> Iterator[Edit]:
        text = self._source.text
        entry = wanted.source
        if not entry.children:
            edit = entry.value.edit(path) if entry.value else None
            label = entry.head
            if edit and entry.form and wanted.category and wanted.category != entry.form.category:
                label = replacement(entry.form.start, entry.form.start + len(entry.form.category), wanted.category)
                if wanted.category != "one" and numbers_of(wanted.category, self._language):
                    edit = _doubted(edit, wanted.category)
            yield from self._with_edits(entry.start, entry.end, [label, edit])
            return
        children = entry.children
        gaps = {id(child): text[before.end : child.start] for before, child in itertools.pairwise(children)}
        yield from self._with_edits(entry.start, children[0].start, [entry.head])
        for number, child in enumerate(wanted_children(entry, self._language)):
            gap = gaps.pop(id(child.source), None)
            if number:
                yield _literal(self._source.gap_after(child.source, entry) if gap is None else gap)
            yield from self.new(child, path_of(path, child.key))
        yield _literal(text[children[-1].end : entry.end])

    def _moved(self, wanted: Wanted, path: str, existing: Tree, indent: str, with_comments: bool) -> Iterator[Edit]:
        """Yield a new entry with the indentation and the line ends of the file that it goes into."""
        entry = wanted.source
        old_break = re.compile(rf"\r?\n(?:{re.escape(self._source.indent_of(entry))})?")
        new_break = line_end_of(existing.text[:10_000]) + indent

        def moved(piece: Edit) -> Edit:
            return piece._replace(write=lambda segments: old_break.sub(new_break, piece.write(segments)))

        if with_comments and entry.comments_start is not None:
            yield moved(_literal(self._source.text[entry.comments_start : entry.start]))
        yield from map(moved, self.new(wanted, path))

    def merged(self, wanted: Wanted, path: str, existing: Tree, entry: Entry) -> Iterator[Edit]:
        """Yield an entry of the existing translation, with what it lacks."""
        text = existing.text
        source = wanted.source
        is_blank = not any(entry.value.translations.values()) if entry.value else entry.is_blank
        if is_blank and (source.children or (source.value and any(source.value.sources.values()))):
            yield from self._moved(wanted, path, existing, existing.indent_of(entry), with_comments=False)
            return
        if not (entry.children and source.children):
            yield _literal(text[entry.start : entry.end])
            return
        present = {child.key: child for child in entry.children}
        by_key = {child.key: child for child in wanted_children(source, self._language)}
        missing_after: dict[int | None, list[Wanted]] = {}  # by the id of the entry that they follow
        previous = None
        for key, child in by_key.items():
            if key in present:
                previous = id(present[key])
            elif child.source.is_needed:
                missing_after.setdefault(previous, []).append(child)

        def added(child: Wanted, beside: Entry) -> Iterator[Edit]:
            return self._moved(
                child, path_of(path, child.key), existing, existing.indent_of(beside), with_comments=True
            )

        first = entry.children[0]
        position = first.start if first.comments_start is None else first.comments_start
        yield _literal(text[entry.start : position])
        for child in missing_after.get(None, []):
            yield from (*added(child, first), _literal(existing.gap_after(first, entry)))
        for own in entry.children:
            yield _literal(text[position : own.start])
            if own.key in by_key:
                yield from self.merged(by_key[own.key], path_of(path, own.key), existing, own)
            else:
                yield _literal(text[own.start : own.end])
            for child in missing_after.get(id(own), []):
                yield from (_literal(existing.gap_after(own, entry)), *added(child, own))
            position = own.end
        yield _literal(text[position : entry.end])


def chunks(task: DocumentTask, format: Format) -> Iterator[DocumentChunk]:
    parsing = Parsing(task.file.name, task.source_lang, task.target_lang, task.check_languages)
    source = Tree.of(task.file, format, task.settings.encoding_of("source"), parsing)
    writer = _Writer(source, task.target_lang)
    pieces = writer.new(Wanted("", source.root), "")
    encoding = source.encoding
    if task.existing and task.existing.path.stat().st_size:
        existing = Tree.of(task.existing, format, task.settings.encoding_of("target"), parsing)
        if existing.root.children:
            pieces = writer.merged(Wanted("", source.root), "", existing, existing.root)
            encoding = existing.encoding
    edits = (piece._replace(start=0, end=0) for piece in pieces)
    return (edited if format.name in XML_FORMATS else edited_plain)("", edits, encoding)
