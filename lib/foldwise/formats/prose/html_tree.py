"""The tokens of an HTML page, with which end tag closes which start tag, and what is to be translated."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from html.parser import HTMLParser
from typing import NamedTuple

from foldwise.formats.prose.templates import masked

CODE = {"code", "kbd", "samp", "var", "tt"}
NEVER = CODE | {
    "script", "style", "pre", "textarea", "svg", "math", "xmp", "iframe", "noembed", "noframes", "plaintext",
}  # fmt: skip
VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "param", "source", "track", "wbr"}
INLINE = CODE | {
    "a", "abbr", "acronym", "b", "bdi", "bdo", "big", "br", "cite", "data", "del", "dfn", "em", "font", "i", "img",
    "input", "ins", "mark", "math", "nobr", "q", "s", "small", "span", "strike", "strong", "sub", "sup", "svg", "time",
    "u", "wbr",
}  # fmt: skip
HEADINGS = {"h1", "h2", "h3", "h4", "h5", "h6"}
_BLOCKS = HEADINGS | {
    "address", "article", "aside", "blockquote", "details", "div", "dl", "fieldset", "figcaption", "figure", "footer",
    "form", "header", "hr", "main", "menu", "nav", "ol", "p", "pre", "section", "table", "ul",
}  # fmt: skip
# The elements whose end tag may be left out, each with those whose start then ends it.
ENDED_BY = {
    "p": {*_BLOCKS, "li", "dt", "dd", "td", "th", "tr"},
    "li": {"li"},
    **dict.fromkeys(("dt", "dd"), frozenset({"dt", "dd"})),
    **dict.fromkeys(("td", "th"), frozenset({"td", "th", "tr", "tbody", "tfoot"})),
    **dict.fromkeys(HEADINGS, HEADINGS),
    "tr": {"tr", "tbody", "tfoot"},
    "thead": {"tbody", "tfoot"},
    "option": {"option", "optgroup"},
    "optgroup": {"optgroup"},
    "head": {"body"},
}
_BOGUS_COMMENT = re.compile(r"<!\[(?!CDATA\[)")  # to a browser, that is


class Token(NamedTuple):
    kind: str  # start, end, empty, text, comment or other
    name: str
    start: int
    attributes: dict[str, str | None]


class _Tokenizer(HTMLParser):
    """Each token ends where the next starts. A start tag without content has the kind "empty"."""

    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        self.tokens: list[Token] = []
        self._line_starts = [0, *(line_break.end() for line_break in re.finditer("\n", text))]
        self.feed(_BOGUS_COMMENT.sub("<!x", text))
        self.close()
        self.tokens.append(Token("other", "", len(text), {}))

    def _add(self, kind: str, name: str = "", attributes: list[tuple[str, str | None]] | None = None) -> None:
        line, column = self.getpos()
        if not (kind == "text" and self.tokens and self.tokens[-1].kind == "text"):
            self.tokens.append(Token(kind, name, self._line_starts[line - 1] + column, dict(attributes or [])))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add("empty" if tag in VOID else "start", tag, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add("empty", tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        self._add("end", tag)

    def handle_data(self, data: str) -> None:
        self._add("text")

    def handle_comment(self, data: str) -> None:
        self._add("comment")

    def handle_decl(self, decl: str) -> None:
        self._add("other")

    handle_pi = unknown_decl = handle_decl  # type: ignore[assignment]


class _OpenElement(NamedTuple):
    name: str
    token: int  # the index of its start tag
    translates: bool  # as the nearest `translate` attribute or `notranslate` class has it
    is_foreign: bool  # as the nearest `lang` attribute has it
    never: bool  # whether it is, or lies in, one of NEVER
    block: int  # the depth of the nearest element that is not inline, which may be this one

    @property
    def is_wanted(self) -> bool:
        return self.translates and not (self.is_foreign or self.never)


class Page:
    def __init__(self, text: str, is_foreign: Callable[[str], bool] = lambda _: False) -> None:
        """`is_foreign` tells of a `lang` within the page that its text is to be left alone."""
        self.text = text
        self.masked = masked(text)
        self.tokens = _Tokenizer(self.masked).tokens
        self.translates: list[bool] = []  # per token: whether its text, or its attributes, are translated
        self.closer: dict[int, int] = {}  # per start tag that has an end tag: the index of that
        self._is_foreign = is_foreign
        self._opened = [_OpenElement("", -1, True, False, False, 0)]
        self._depths: dict[str, list[int]] = defaultdict(list)  # of the open elements, by name
        for index, token in enumerate(self.tokens):
            if token.kind in ("start", "empty"):
                self._start(index)
            else:
                self.translates.append(self._opened[-1].is_wanted)
                if token.kind == "end":
                    self._end(index)
        self._translated_before = list(itertools.accumulate(self.translates, initial=0))

    def _close_from(self, depth: int) -> None:
        while len(self._opened) > depth:
            self._depths[self._opened.pop().name].pop()

    def _start(self, index: int) -> None:
        token = self.tokens[index]
        opened = self._opened
        while token.name in ENDED_BY.get(opened[opened[-1].block].name, ()):  # with any inline elements left open in it
            self._close_from(opened[-1].block)
        parent = opened[-1]
        attributes = token.attributes
        translates = parent.translates
        if "notranslate" in (attributes.get("class") or "").split():
            translates = False
        elif "translate" in attributes:
            translates = (attributes["translate"] or "yes").lower() != "no"
        language = attributes.get("lang") if token.name != "html" else None
        is_foreign = self._is_foreign(language) if language else parent.is_foreign
        block = parent.block if token.name in INLINE else len(opened)
        element = _OpenElement(token.name, index, translates, is_foreign, parent.never or token.name in NEVER, block)
        has_label = token.name in ("textarea", "iframe")  # which is read, although their content is not
        self.translates.append(element._replace(never=parent.never).is_wanted if has_label else element.is_wanted)
        if token.kind == "start":
            self._depths[token.name].append(len(opened))
            opened.append(element)

    def _end(self, index: int) -> None:
        """Close the innermost element with an end tag's name, if there is one, and those still open inside it."""
        if depths := self._depths[self.tokens[index].name]:
            self.closer[self._opened[depths[-1]].token] = index
            self._close_from(depths[-1])

    def span(self, first: int, last: int | None = None) -> slice:
        """Return where a token lies, or all from `first` to `last`."""
        return slice(self.tokens[first].start, self.tokens[(first if last is None else last) + 1].start)

    def runs(self) -> Iterator[range]:
        """Yield the stretches of tokens with no block's edge in them, and each other token by itself."""
        start = index = 0
        while index < len(self.tokens) - 1:
            if not self._continues_run(index):
                if start < index:
                    yield range(start, index)
                yield range(index, index + 1)
                start = index + 1
            elif self.is_kept(index):
                index = self.closer[index]
            index += 1
        if start < index:
            yield range(start, index)

    def is_kept(self, index: int) -> bool:
        """Return whether an inline element starts here in which nothing is translated."""
        if index not in self.closer or self.tokens[index].name not in INLINE:
            return False
        return self._translated_before[index] == self._translated_before[self.closer[index]]

    def _continues_run(self, index: int) -> bool:
        token = self.tokens[index]
        if token.kind == "comment" or (token.kind == "text" and self.translates[index]):
            return True
        return token.name in INLINE and (self.translates[index] or self.is_kept(index))
