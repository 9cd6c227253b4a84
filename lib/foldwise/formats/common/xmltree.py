"""The elements of an XML text, with where each lies, so that a few can be changed and the rest kept byte for byte."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from foldwise.formats.common.chunks import Edit, Encoding, replacement, whole_text
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.xml import FORBIDDEN, declared_encoding, elements
from foldwise.storage.paths import InputFile

_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_TOKEN = re.compile(
    r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(?P<literal>.*?)\]\]>"
    rf"|<!DOCTYPE(?:[^\[>\"']|{_QUOTED})*+(?:\[(?:<!--.*?-->|[^\]\"']|{_QUOTED})*+\])?\s*>"
    rf"|<(?P<closes>/?)(?P<name>[^\s/>]+)(?:[^>\"']|{_QUOTED})*+>"
    r"|(?P<entity>&(?!#|(?:amp|lt|gt|quot|apos);)[^;]+;)|(?P<text>(?:[^<&]|&(?=#|(?:amp|lt|gt|quot|apos);))++)",
    re.DOTALL,
)
_REFERENCE = re.compile(r"&(?:#(\d+)|#x([0-9A-Fa-f]+)|(amp|lt|gt|quot|apos));")
_NAMED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_ATTRIBUTE = re.compile(rf"\s([^\s=]+)\s*=\s*({_QUOTED})")


def unescaped(written: str) -> str:
    """Return the text of some character data. A character that XML forbids, but tools write, becomes a space."""
    text = FORBIDDEN.sub(" ", written.replace("\r\n", "\n"))
    return _REFERENCE.sub(
        lambda found: _NAMED.get(found[3]) or chr(int(found[1] or found[2], 10 if found[1] else 16)), text
    )


@dataclass(eq=False, slots=True)
class Element:
    """An element and its place in the text. One without a name is a comment, an instruction or an unexpanded entity."""

    tag: str  # as it was written, with any prefix
    start: int
    inside: int  # where its content starts
    inside_end: int  # where its content ends
    end: int
    parent: "Element | None" = None
    attributes: dict[str, str] = field(default_factory=dict)
    content: list["Element | str"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    def children(self, *names: str) -> list["Element"]:
        return [item for item in self.content if isinstance(item, Element) and item.name in names]

    def child(self, name: str) -> "Element | None":
        return next(iter(self.children(name)), None)

    def descendants(self) -> Iterator["Element"]:
        for item in self.content:
            if isinstance(item, Element):
                yield item
                yield from item.descendants()

    def inherited(self, attribute: str) -> str | None:
        return self.attributes.get(attribute) or (self.parent.inherited(attribute) if self.parent else None)

    def text(self) -> str:
        return "".join(item if isinstance(item, str) else item.text() for item in self.content)


def units_in(text: str, names: Collection[str], root: Element | None = None) -> Iterator[Element]:
    """Yield each element of these names whole, and the elements outside those as they start.

    Unless a `root` is given to hold them, what has been yielded is let go. The text must be well formed.
    """
    keeps_all = root is not None
    current = top = root or Element("", 0, 0, len(text), len(text))
    unit = None
    for token in _TOKEN.finditer(text):
        start, end = token.span()
        item: Element | str | None = None
        if token["text"]:
            item = unescaped(token["text"])
        elif token["literal"] is not None:
            item = token["literal"].replace("\r\n", "\n")
        elif token["closes"]:
            current.inside_end = start
            current.end = end
            if current is unit:
                yield current
                unit = None
            current = current.parent or top
        else:
            written_attributes = _ATTRIBUTE.findall(token[0]) if token["name"] else []
            attributes = {name: unescaped(value[1:-1]) for name, value in written_attributes}
            item = Element(token["name"] or "", start, end, end, end, current, attributes)
        if item is not None and (unit or keeps_all):
            current.content.append(item)
        if isinstance(item, Element) and item.tag:
            has_content = not token[0].endswith("/>")
            if has_content:
                current = item
            if unit is None and has_content and item.name in names:
                unit = item
            elif unit is None:
                yield item


def parse(text: str) -> Element:
    """Return a nameless root around the text's elements. The text must be well formed, and not nested too deeply."""
    root = Element("", 0, 0, len(text), len(text))
    for _ in units_in(text, (), root):
        pass
    return root


def check_well_formed(file: InputFile, given_encoding: str | None, units: Collection[str] = ()) -> None:
    for _ in elements(file, given_encoding, units):
        pass


def xml_text(file: InputFile, given_encoding: str | None, units: Collection[str] = ()) -> tuple[str, Encoding]:
    """Return the text of a file that is well formed, and the encoding in which to write it again."""
    check_well_formed(file, given_encoding, units)
    text, encoding = whole_text(file, given_encoding or declared_encoding(file))
    if re.match(r"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)""", text, re.IGNORECASE) and text.isascii():
        encoding = encoding._replace(name="ascii")
    return text, encoding


def setting_attributes(text: str, element: Element, attributes: dict[str, str]) -> Edit:
    """Return the edit that adds or changes some attributes of an element."""
    start_tag = text[element.start : element.inside]
    changed = with_attributes(start_tag, attributes)
    return replacement(element.start, element.inside, changed[:-1] + "/>" if start_tag.endswith("/>") else changed)


def with_attributes(start_tag: str, attributes: dict[str, str]) -> str:
    """Return a start tag with these attributes added or changed. An empty element's tag becomes one that opens."""
    tag = re.sub(r"\s*/?>$", "", start_tag)
    unwritten = dict(attributes)

    def written(name: str) -> str:
        return ' {}="{}"'.format(name, escaped(unwritten.pop(name)).replace('"', "&quot;"))

    tag = _ATTRIBUTE.sub(lambda old: written(old[1]) if old[1] in unwritten else old[0], tag)
    return tag + "".join(map(written, list(unwritten))) + ">"
