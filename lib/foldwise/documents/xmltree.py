"""The elements of an XML text, with where each lies, so that a few can be changed and the rest kept byte for byte."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from foldwise.documents.inline import escaped

_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_TOKEN = re.compile(
    r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(?P<literal>.*?)\]\]>"
    rf"|<!DOCTYPE(?:[^\[>\"']|{_QUOTED})*+(?:\[(?:<!--.*?-->|[^\]\"']|{_QUOTED})*+\])?\s*>"
    rf"|<(?P<closes>/?)(?P<name>[^\s/>]+)(?:[^>\"']|{_QUOTED})*+>"
    r"|(?P<entity>&(?!#|(?:amp|lt|gt|quot|apos);)[^;]+;)|(?P<text>(?:[^<&]|&(?=#|(?:amp|lt|gt|quot|apos);))++)",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(rf"\s([^\s=]+)\s*=\s*({_QUOTED})")


@dataclass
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


def parse(text: str) -> Element:
    """Return a nameless root around the text's elements. The text must be well formed, and not nested too deeply."""
    current = root = Element("", 0, 0, len(text), len(text))
    for token in _TOKEN.finditer(text):
        start, end = token.span()
        if token["text"]:
            current.content.append(html.unescape(token["text"].replace("\r\n", "\n")))
        elif token["literal"] is not None:
            current.content.append(token["literal"].replace("\r\n", "\n"))
        elif token["closes"]:
            current.inside_end = start
            current.end = end
            current = current.parent or root
        else:
            written_attributes = _ATTRIBUTE.findall(token[0]) if token["name"] else []
            attributes = {name: html.unescape(value[1:-1]) for name, value in written_attributes}
            element = Element(token["name"] or "", start, end, end, end, current, attributes)
            current.content.append(element)
            if token["name"] and not token[0].endswith("/>"):
                current = element
    return root


def with_attributes(start_tag: str, attributes: dict[str, str]) -> str:
    """Return a start tag with these attributes added or changed. An empty element's tag becomes one that opens."""
    tag = re.sub(r"\s*/?>$", "", start_tag)
    unwritten = dict(attributes)

    def written(name: str) -> str:
        return ' {}="{}"'.format(name, escaped(unwritten.pop(name)).replace('"', "&quot;"))

    tag = _ATTRIBUTE.sub(lambda old: written(old[1]) if old[1] in unwritten else old[0], tag)
    return tag + "".join(map(written, list(unwritten))) + ">"
