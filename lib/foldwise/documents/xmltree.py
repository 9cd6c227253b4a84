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
    """One without a name is a comment, a processing instruction or an entity that is not expanded."""

    tag: str  # as it was written, with any prefix
    start: int
    inside: int  # where its content starts, and
    inside_end: int  # where that ends
    end: int
    parent: "Element | None" = None
    attributes: dict[str, str] = field(default_factory=dict)
    content: list["Element | str"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    def children(self, *names: str) -> list["Element"]:
        return [own for own in self.content if isinstance(own, Element) and own.name in names]

    def child(self, name: str) -> "Element | None":
        return next(iter(self.children(name)), None)

    def descendants(self) -> Iterator["Element"]:
        for own in self.content:
            if isinstance(own, Element):
                yield own
                yield from own.descendants()

    def inherited(self, attribute: str) -> str | None:
        return self.attributes.get(attribute) or (self.parent.inherited(attribute) if self.parent else None)

    def text(self) -> str:
        return "".join(own if isinstance(own, str) else own.text() for own in self.content)


def parse(text: str) -> Element:
    """The text must be well formed, and within the limit on nesting."""
    current = root = Element("", 0, 0, len(text), len(text))
    for token in _TOKEN.finditer(text):
        start, end = token.span()
        if token["text"] or token["literal"] is not None:
            own = (token["text"] or token["literal"]).replace("\r\n", "\n")
            current.content.append(html.unescape(own) if token["text"] else own)
        elif token["closes"]:
            current.inside_end, current.end, current = start, end, current.parent or root
        else:
            found = _ATTRIBUTE.findall(token[0]) if token["name"] else []
            attributes = {name: html.unescape(value[1:-1]) for name, value in found}
            current.content.append(element := Element(token["name"] or "", start, end, end, end, current, attributes))
            current = element if token["name"] and not token[0].endswith("/>") else current
    return root


def with_attributes(start_tag: str, attributes: dict[str, str]) -> str:
    """With these added or changed. An empty element's tag becomes one that opens."""
    tag, left = re.sub(r"\s*/?>$", "", start_tag), dict(attributes)

    def written(name: str) -> str:
        return ' {}="{}"'.format(name, escaped(left.pop(name)).replace('"', "&quot;"))

    tag = _ATTRIBUTE.sub(lambda own: written(own[1]) if own[1] in left else own[0], tag)
    return tag + "".join(map(written, list(left))) + ">"
