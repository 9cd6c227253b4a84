"""Android's string resources: strings, arrays of them, and plurals."""

import functools
import re
from collections import Counter

from foldwise.formats.apps.entries import Entry, Parsing, PluralForm, Value, comments_above, string_value
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.languages import CATEGORIES
from foldwise.formats.common.xmltree import Element
from foldwise.formats.common.xmltree import parse as parse_xml
from foldwise.text.checks import breaks_tags

_SYNTAX = re.compile(r'\\u([0-9A-Fa-f]{4})|\\(.)|"|[ \t\r\n]+', re.DOTALL)
_LETTERS = {"n": "\n", "t": "\t"}
_ESCAPED = {"\n": "\\n", "\t": "\\t", "\\": "\\\\", "'": "\\'", '"': '\\"'}


class _Reader:
    """Reads a string as Android does: quotes keep spaces, and other runs of them count as one."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._is_quoted = False
        self.markup: list[str] = []  # the tags of the elements in it, and its entities

    def _meaning(self, sign: re.Match[str]) -> str:
        if sign[0] == '"':
            self._is_quoted = not self._is_quoted
            return ""
        if sign[0].isspace():
            return sign[0] if self._is_quoted else " "
        return chr(int(sign[1], 16)) if sign[1] else _LETTERS.get(sign[2], sign[2])

    def _tag(self, start: int, end: int) -> str:
        self.markup.append(self._text[start:end])
        return self.markup[-1]

    def read(self, content: list[Element | str]) -> str:
        parts = []
        for item in content:
            if isinstance(item, str):
                parts.append(_SYNTAX.sub(self._meaning, item))
            elif item.content and item.name != "g":  # that is xliff:g, which holds what is not to be translated
                parts += [
                    self._tag(item.start, item.inside),
                    self.read(item.content),
                    self._tag(item.inside_end, item.end),
                ]
            else:
                parts.append(self._tag(item.start, item.end))
        return "".join(parts)


def _escaped(words: str) -> str:
    signs = r"""[\\'"\x00-\x1f\ud800-\udfff\ufffe\uffff]|(?<= ) """
    return re.sub(signs, lambda sign: _ESCAPED.get(sign[0], f"\\u{ord(sign[0]):04x}"), words)


def _written(markup: list[str], is_cdata: bool, translation: str) -> str | None:
    alternatives = "|".join(map(re.escape, sorted(set(markup), key=len, reverse=True)))
    pieces = re.split(f"({alternatives})", translation) if markup else [translation]
    if Counter(pieces[1::2]) != Counter(markup) or breaks_tags("".join(markup), "".join(pieces[1::2])):
        return None
    pieces[::2] = [_escaped(words) if is_cdata else escaped(_escaped(words)) for words in pieces[::2]]
    written = re.sub("^ | $", r"\\u0020", re.sub("^[@?]", r"\\\g<0>", "".join(pieces)))
    return f"<![CDATA[{written.replace(']]>', ']]]]><![CDATA[>')}]]>" if is_cdata else written


def _value(text: str, element: Element, parsing: Parsing) -> Value | None:
    content = list(element.content)
    if content and isinstance(content[0], str):
        content[0] = content[0].lstrip(" \t\r\n")
    if content and isinstance(content[-1], str):
        content[-1] = content[-1].rstrip(" \t\r\n")
    old = text[element.inside : element.inside_end].strip()
    if old.startswith(("@", "?")):  # it refers to another resource
        return None
    reader = _Reader(text)
    source = reader.read(content).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    written_as = functools.partial(_written, reader.markup, old.startswith("<![CDATA[") and not reader.markup)
    protected = tuple(markup for markup in reader.markup if re.match(r"<\w+:g\b|&", markup))
    return string_value(text, element.inside, element.inside_end, source, written_as, parsing, protected=protected)


def _entry(text: str, element: Element, key: str, parsing: Parsing) -> Entry:
    entry = Entry(key, element.start, element.end, comments_start=comments_above(text, element.start, ("<!--",)))
    if element.attributes.get("translatable") == "false":
        entry.is_needed = False
    elif element.name in ("plurals", "string-array"):
        for number, item in enumerate(element.children("item")):
            quantity = item.attributes.get("quantity", "")
            entry.children.append(child := _entry(text, item, quantity or str(number), parsing))
            child.is_needed = True
            if quantity in CATEGORIES:
                child.form = PluralForm("", quantity, text.index(quantity, text.index("quantity", item.start)))
        entry.is_blank = not entry.children
    else:
        entry.value = _value(text, element, parsing)
        entry.is_needed = entry.value is not None
    return entry


def parse(text: str, parsing: Parsing) -> Entry:
    resources = parse_xml(text).child("resources")
    if resources is None:
        raise parsing.error(text, 0, "this is XML, but it has no <resources>")
    entries = []
    for element in resources.children("string", "plurals", "string-array"):
        key = " ".join(filter(None, [element.name, element.attributes.get("name"), element.attributes.get("product")]))
        entries.append(_entry(text, element, key, parsing))
    return Entry("", 0, len(text), children=entries)
