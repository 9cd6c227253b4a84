"""Mozilla's Fluent. Terms stay as they are, since they are mostly the names of products."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from fluent.syntax import FluentParser, ast

from foldwise.formats.apps.entries import Entry, Parsing, Value
from foldwise.formats.apps.plurals import form_sources
from foldwise.formats.common.chunks import Edit, line_end_of
from foldwise.formats.common.languages import CATEGORIES
from foldwise.text.segments import Segment, SourceText
from foldwise.text.verbatim import ELEMENT_SIGN, is_kept

UNSHOWN_ATTRIBUTES = re.compile(r"(?i).*key(?:code)?|style|href|src|url")
_REFERENCE = r"\{ *[$-]?[A-Za-z][\w.-]* *\}"
INDENT = "    "


class _Pattern(NamedTuple):
    """A pattern of the translation: its text, and the variants of each selection within it."""

    name: str  # within the message
    node: Any  # the source's
    text: str  # with each placeable as it was written, and a stand-in for each selection
    placeables: list[str]
    selections: dict[str, tuple[Any, list[tuple[str, bool, "_Pattern"]]]]  # by stand-in: keys, and which is the default

    def walk(self) -> Iterator["_Pattern"]:
        yield self
        for _, variants in self.selections.values():
            for _, _, variant in variants:
                yield from variant.walk()


def _as_text(words: str) -> str:
    return re.sub(r"[{}]", r'{ "\g<0>" }', re.sub(r"[\r\ud800-\udfff]", "", words))


class _Message:
    def __init__(self, text: str, node: Any, language: str | None) -> None:
        self._text = text
        self._language = language
        self._line_end = line_end_of(text[:10_000])
        self.pattern = self._pattern("", node)

    def _written(self, node: Any) -> str:
        return self._text[node.span.start : node.span.end]

    def _variants(self, name: str, selection: Any) -> list[tuple[str, bool, _Pattern]]:
        nodes = {self._written(variant.key): variant for variant in selection.variants}
        forms = {key: self._written(variant.value) for key, variant in nodes.items() if key in CATEGORIES}
        sources = {key: key for key in nodes}
        are_forms = len(forms) > 1 and all(key in CATEGORIES or key[-1].isdigit() for key in nodes)
        if are_forms and "ordinal" not in self._written(selection.selector):
            needed = form_sources(forms, self._language)
            if needed != {key: key for key in forms}:
                sources = {key: key for key in nodes if key not in forms} | needed
        default = next(key for key, variant in nodes.items() if variant.default)
        default = default if default in sources else "other"
        return [
            (key, key == default, self._pattern(f"{name}/{key}", nodes[source].value))
            for key, source in sources.items()
        ]

    def _pattern(self, name: str, node: Any) -> _Pattern:
        parts = []
        placeables = []
        selections: dict[str, Any] = {}
        for element in node.elements:
            if isinstance(element, ast.TextElement):
                parts.append(element.value.replace("\r\n", "\n"))
            elif isinstance(element.expression, ast.SelectExpression):
                parts.append(f"{{{ELEMENT_SIGN}{len(selections)}}}")
                selections[parts[-1]] = (element, self._variants(f"{name}/{len(selections)}", element.expression))
            else:
                placeables.append(self._written(element))
                parts.append(placeables[-1])
        return _Pattern(name, node, "".join(parts), placeables, selections)

    def _selection(
        self, element: Any, variants: list[tuple[str, bool, _Pattern]], new: dict[str, Segment], depth: int
    ) -> str:
        indent = self._line_end + INDENT * depth
        lines = [f"{{ {self._written(element.expression.selector)} ->"]
        for key, is_default, variant in variants:
            lines.append(f"{'   *' if is_default else INDENT}[{key}] {self.write(variant, new, depth + 2)}")
        return indent.join([*lines, "}"])

    def _is_unchanged(self, pattern: _Pattern, new: dict[str, Segment]) -> bool:
        for inner in pattern.walk():
            if inner.name in new and new[inner.name].text != inner.text:
                return False
            for element, variants in inner.selections.values():
                if [(key, variant.node) for key, _, variant in variants] != [
                    (self._written(variant.key), variant.value) for variant in element.expression.variants
                ]:
                    return False
        return True

    def write(self, pattern: _Pattern, new: dict[str, Segment], depth: int = 1) -> str:
        """`new` has the translations by the patterns' names. One that cannot be written is refused there."""
        if self._is_unchanged(pattern, new):
            return self._written(pattern.node).rstrip()
        segment = new.get(pattern.name) or Segment(pattern.text, "untranslated")
        if any(segment.text.count(stand_in) != 1 for stand_in in pattern.selections):
            segment = new[pattern.name] = Segment(pattern.text, "untranslated")
        syntax = [*map(re.escape, [*pattern.selections, *pattern.placeables]), "(?!)"]
        if segment.origin == "memory":  # a translator may have used another term
            syntax.append(_REFERENCE)
        pieces = re.split(f"({'|'.join(syntax)})", segment.text.strip())
        for number in range(0, len(pieces), 2):
            words = re.sub(r"(?<=\n)( *)([\[*.])", r'\1{ "\2" }', _as_text(pieces[number]))
            pieces[number] = re.sub(r"\n(?!\n)", self._line_end + INDENT * depth, words)
        for number in range(1, len(pieces), 2):
            if pieces[number] in pattern.selections:
                pieces[number] = self._selection(*pattern.selections[pieces[number]], new, depth)
        return re.sub(r"^[\[*.]", r'{ "\g<0>" }', "".join(pieces)) or '{ "" }'


def _entry(text: str, key: str, start: int, node: Any, parsing: Parsing) -> Entry:
    message = _Message(text, node, parsing.target_lang)
    value_end = node.span.start + len(text[node.span.start : node.span.end].rstrip())

    def with_words(root: _Pattern) -> list[_Pattern]:
        return [pattern for pattern in root.walk() if pattern.text not in pattern.selections]

    patterns = with_words(message.pattern)

    def write(segments: list[Segment]) -> str:
        new = {pattern.name: segment for pattern, segment in zip(patterns, segments, strict=True)}
        written = message.write(message.pattern, new)
        segments[:] = new.values()
        return written

    def edit(path: str | None) -> Edit:
        texts = [
            SourceText(
                pattern.text,
                context=f"{path}/{pattern.name}" if pattern.name else path,
                protected=tuple(placeable for placeable in pattern.placeables if not is_kept(placeable)),
            )
            for pattern in patterns
        ]
        return Edit(node.span.start, value_end, texts, write)

    as_written = {pattern.name: pattern.text for pattern in with_words(_Message(text, node, None).pattern)}
    return Entry(key, start, value_end, Value(edit, {pattern.name: pattern.text for pattern in patterns}, as_written))


def parse(text: str, parsing: Parsing) -> Entry:
    if "\r" in text and "\n" not in text:
        raise parsing.error(text, 0, "its lines end in CR alone, and Fluent needs LF or CRLF")
    try:
        body = FluentParser(with_spans=True).parse(text).body
    except RecursionError:
        raise parsing.error(text, 0, "placeables are nested too deeply") from None
    entries = []
    for node in body:
        if isinstance(node, ast.Junk):
            fault: Any = node.annotations[0]
            raise parsing.error(text, fault.span.start, f"this is not valid Fluent ({fault.message})")
        if not isinstance(node, ast.Message | ast.Term):
            continue
        item: Any = node
        is_term = isinstance(node, ast.Term)
        start = item.id.span.start - is_term
        end = start + len(text[start : item.span.end].rstrip())
        entry = Entry("-" * is_term + item.id.name, start, end, comments_start=item.span.start)
        if not is_term:
            if item.value:
                entry.children.append(_entry(text, "", item.value.span.start, item.value, parsing))
            for attribute in item.attributes:
                child = _entry(text, attribute.id.name, attribute.span.start, attribute.value, parsing)
                if UNSHOWN_ATTRIBUTES.fullmatch(child.key):
                    child.value = None
                entry.children.append(child)
        entries.append(entry)
    return Entry("", 0, len(text), children=entries)
