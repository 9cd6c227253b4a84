"""YAML, as Rails and Symfony keep their strings in it. A value keeps its style of quoting where it can."""

import functools
import re
from collections.abc import Iterator
from typing import Any

import yaml

from foldwise.formats.apps.entries import (
    MAX_DEPTH,
    Entry,
    Parsing,
    comments_above,
    mark_language_key,
    mark_plural_forms,
    string_value,
)
from foldwise.formats.common.chunks import line_end_of

_PROPERTIES = re.compile(r"(?:[&!]\S*\s+)*")  # an anchor or a tag before a value
# PyYAML refuses a list of Ruby's symbols, such as [:day, :month], so it is shown a number of the same length.
_SYMBOLS = re.compile(r"(?m)(?<=[:-] )\[ *:\w+(?: *, *:\w+)* *\](?= *(?:#|\r?$))")
RAILS_DATE_ORDER = ("date", "order")  # a list of the words year, month and day, which the program reads
_COMMENT = re.compile(r"[ \t]+#[^\r\n]*")
_UNPRINTABLE = re.compile(r"[^\x20-\x7e\xa0-\u2027\u202a-\ud7ff\ue000-\ufefe\uff00-\ufffd\U00010000-\U0010ffff]")
_ESCAPES = {"\n": "\\n", "\t": "\\t", "\r": "\\r"}


def _double_quoted(translation: str) -> str:
    escaped = translation.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + _UNPRINTABLE.sub(lambda sign: _ESCAPES.get(sign[0], f"\\u{ord(sign[0]):04x}"), escaped) + '"'


def _reads_as(written: str, translation: str, is_in_flow: bool) -> bool:
    try:
        return bool(yaml.safe_load(f"[{written}]" if is_in_flow else f"- {written}\n") == [translation])
    except (yaml.YAMLError, ValueError, RecursionError):
        return False


def _as_block(old: str, translation: str) -> str:
    header, *lines = old.splitlines()
    indent = next((line[: len(line) - len(line.lstrip())] for line in lines if line.strip()), "  ")
    breaks = "\n\n" if header.startswith(">") else "\n"
    new_lines = translation.rstrip("\n").replace("\n", breaks).split("\n")
    return line_end_of(old).join([header, *(line and indent + line for line in new_lines)])


def _written(old: str, style: str | None, is_in_flow: bool, translation: str) -> str:
    if style in ("|", ">"):
        written = _as_block(old, translation)
        probe = re.sub(r"\n(?=.)", "\n  ", written)
    else:
        probe = written = "'" + translation.replace("'", "''") + "'" if style == "'" else translation
    is_printable = not _UNPRINTABLE.search(translation.replace("\n", "") if style in ("|", ">") else translation)
    if style != '"' and is_printable and translation[:1] != ":" and _reads_as(probe, translation, is_in_flow):
        return written
    return _double_quoted(translation)


def _offset(mark: Any) -> int:
    return int(mark.index)


class _Parser:
    def __init__(self, text: str, parsing: Parsing) -> None:
        self._text = text
        self._parsing = parsing
        self._resolver = yaml.resolver.Resolver()
        self.events: Iterator[Any] = yaml.parse(_SYMBOLS.sub(lambda found: "1" * len(found[0]), text), yaml.SafeLoader)

    def _is_string(self, event: Any) -> bool:
        if event.tag or (not event.style and event.value.startswith(":")):  # Ruby reads that as a symbol
            return False
        return str(self._resolver.resolve(yaml.ScalarNode, event.value, event.implicit)).endswith(":str")

    def _scalar(self, key: str, start: int, event: Any, is_in_flow: bool) -> Entry:
        text = self._text
        value_start = _PROPERTIES.match(text, event.start_mark.index, event.end_mark.index).end()  # type: ignore[union-attr]
        old = text[value_start : event.end_mark.index].rstrip()
        end = value_start + len(old)
        comment = None if is_in_flow else _COMMENT.match(text, end)
        entry = Entry(key, start, comment.end() if comment else end, is_blank=not event.value)
        if self._is_string(event):
            written_as = functools.partial(_written, old, event.style, is_in_flow)
            entry.value = string_value(text, value_start, end, event.value, written_as, self._parsing)
        return entry

    def entry(self, key: str, start: int, event: Any, is_in_flow: bool, depth: int) -> Entry:
        text = self._text
        if isinstance(event, yaml.ScalarEvent):
            return self._scalar(key, start, event, is_in_flow)
        if isinstance(event, yaml.AliasEvent):
            return Entry(key, start, _offset(event.end_mark))
        if depth > MAX_DEPTH:
            raise self._parsing.error(text, start, f"keys are nested more than {MAX_DEPTH} deep")
        is_flow = bool(event.flow_style)
        children: list[Entry] = []
        inner: Any
        for inner in self.events:
            if isinstance(inner, yaml.CollectionEndEvent):
                break
            child_start = inner.start_mark.index
            name = str(len(children))
            if isinstance(event, yaml.MappingStartEvent):
                key_end = self.entry("", child_start, inner, is_flow, depth + 1).end
                name = getattr(inner, "value", text[child_start:key_end])
                inner = next(self.events)
            elif not is_flow:
                child_start = max(text.rfind("-", children[-1].end if children else start, child_start), start)
            child = self.entry(name, child_start, inner, is_flow, depth + 1)
            child.comments_start = None if is_flow else comments_above(text, child_start, ("#",))
            if (key, name) == RAILS_DATE_ORDER:
                child.children = []
            children.append(child)
        mark_plural_forms(text, children)
        end = inner.end_mark.index if is_flow else children[-1].end
        return Entry(key, start, end, children=children, separator="," if is_flow else "", is_blank=not children)


def parse(text: str, parsing: Parsing) -> Entry:
    parser = _Parser(text, parsing)
    documents: list[Entry] = []
    event: Any
    try:
        for event in parser.events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(parser.entry(str(len(documents)), _offset(event.start_mark), event, False, 0))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        position = mark.index if mark else getattr(error, "position", 0)
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise parsing.error(text, position, f"this is not valid YAML ({cause})") from None
    root = documents[0] if len(documents) == 1 and documents[0].children else Entry("", 0, 0, children=documents)
    root.start, root.end = 0, len(text)
    mark_language_key(text, root, parsing)
    return root
