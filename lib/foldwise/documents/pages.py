"""Translating HTML: each run of text with its inline elements, and the attributes that people read."""

import codecs
import html
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import NamedTuple

from foldwise.documents.inline import Inline, Markup, escaped
from foldwise.documents.pieces import Edit, Encoding, Piece, Task, edited, whole_text
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.formats.xml import MAX_DEPTH
from foldwise.translation.segments.results import Segment

CODE = {"code", "kbd", "samp", "var", "tt"}
NEVER = CODE | {
    "script",
    "style",
    "pre",
    "textarea",
    "svg",
    "math",
    "xmp",
    "iframe",
    "noembed",
    "noframes",
    "plaintext",
}
VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "param", "source", "track", "wbr"}
INLINE = CODE | {
    "a", "abbr", "acronym", "b", "bdi", "bdo", "big", "br", "cite", "data", "del", "dfn", "em", "font", "i", "img",
    "input", "ins", "mark", "math", "nobr", "q", "s", "small", "span", "strike", "strong", "sub", "sup", "svg", "time",
    "u", "wbr",
}  # fmt: skip
_BLOCKS = {
    "address", "article", "aside", "blockquote", "div", "dl", "fieldset", "figure", "footer", "form", "h1", "h2", "h3",
    "h4", "h5", "h6", "header", "hr", "main", "nav", "ol", "p", "pre", "section", "table", "ul",
}  # fmt: skip
# The elements whose end tag may be left out, each with those whose start then ends it.
ENDED_BY = {
    "p": {*_BLOCKS, "li", "dt", "dd", "td", "th", "tr"},
    "li": {"li"},
    **dict.fromkeys(("dt", "dd"), frozenset({"dt", "dd"})),
    **dict.fromkeys(("td", "th"), frozenset({"td", "th", "tr"})),
    "tr": {"tr"},
    "option": {"option", "optgroup"},
    "head": {"body"},
}
READ_ATTRIBUTES = {"alt", "title", "placeholder", "aria-label"}
_ATTRIBUTE = re.compile(r"""[\s/]([^\s=/>]+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s>]*))?""")


class _Token(NamedTuple):
    kind: str  # start, end, empty, text, comment or other
    name: str
    start: int
    attributes: dict[str, str | None]


class _Tokens(HTMLParser):
    """Each token ends where the next starts. A start tag without content has the kind "empty"."""

    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        self.found: list[_Token] = []
        self._lines = [0, *(own.end() for own in re.finditer("\n", text))]
        self.feed(text)
        self.close()
        self.found.append(_Token("other", "", len(text), {}))

    def _add(self, kind: str, name: str = "", attributes: list[tuple[str, str | None]] | None = None) -> None:
        line, column = self.getpos()
        if not (kind == "text" and self.found and self.found[-1].kind == "text"):
            self.found.append(_Token(kind, name, self._lines[line - 1] + column, dict(attributes or [])))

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


class _Open(NamedTuple):
    name: str
    token: int
    translates: bool
    never: bool


class _Page:
    def __init__(self, text: str, name: str) -> None:
        self.text, self.tokens = text, _Tokens(text).found
        self.translates: list[bool] = []  # per token: its text, or its attributes
        self.closer: dict[int, int] = {}  # per start tag that has an end tag
        opened = [_Open("", -1, True, False)]
        for at, token in enumerate(self.tokens):
            while token.kind in ("start", "empty") and token.name in ENDED_BY.get(opened[-1].name, ()):
                opened.pop()
            state = self._entered(opened[-1], at) if token.kind in ("start", "empty") else opened[-1]
            self.translates.append(state.translates and not state.never)
            if token.kind == "start":
                opened.append(state)
                if len(opened) > MAX_DEPTH:
                    raise InputError(
                        f"{name}, line {text.count(chr(10), 0, token.start) + 1:,}: elements are nested more than "
                        f"{MAX_DEPTH} deep, which no page needs. Check the file for unclosed tags."
                    )
            elif token.kind == "end" and (depths := [i for i, own in enumerate(opened) if own.name == token.name]):
                self.closer[opened[depths[-1]].token] = at
                del opened[depths[-1] :]

    def _entered(self, around: _Open, at: int) -> _Open:
        _, name, _, attributes = self.tokens[at]
        stated = (attributes.get("translate") or "yes").lower() if "translate" in attributes else None
        stated = "no" if "notranslate" in (attributes.get("class") or "").split() else stated
        return _Open(name, at, around.translates if stated is None else stated != "no", around.never or name in NEVER)

    def raw(self, first: int, last: int | None = None) -> str:
        return self.text[self.tokens[first].start : self.tokens[(first if last is None else last) + 1].start]

    def runs(self) -> Iterator[range]:
        """Stretches of tokens with no block's edge in them, and each other token on its own."""
        start = at = 0
        while at < len(self.tokens) - 1:
            token, end = self.tokens[at], at + 1
            if (token.kind == "text" and self.translates[at]) or token.kind == "comment" or self._is_inline(at):
                at = self.closer[at] + 1 if self.is_kept(at) else end
                continue
            yield from filter(None, (range(start, at), range(at, end)))
            start = at = end
        yield from filter(None, [range(start, at)])

    def is_kept(self, at: int) -> bool:
        """Whether an element starts here in which nothing is translated."""
        return at in self.closer and self.tokens[at].name in INLINE and not any(self.translates[at : self.closer[at]])

    def _is_inline(self, at: int) -> bool:
        return self.tokens[at].name in INLINE and (self.translates[at] or self.is_kept(at))


def _edit(page: _Page, run: range) -> Edit | None:
    inline, texts, done, closing = Inline(), list[str](), list[Segment](), dict[int, int]()

    def tag(at: int) -> Markup:
        """Its attributes' texts are added to those of the run."""
        raw, places = page.raw(at), []
        for own in _ATTRIBUTE.finditer(raw) if page.tokens[at].attributes and page.translates[at] else ():
            value = html.unescape(own[2][1:-1] if own[2][0] in "\"'" else own[2]) if own[2] else ""
            if own[1].lower() in READ_ATTRIBUTES and any(map(str.isalpha, value)):
                places.append((*own.span(2), len(texts)))
                texts.append(value)

        def written() -> str:
            text = raw
            for start, end, number in reversed(places):
                quote = raw[start] if raw[start] == "'" else '"'
                value = escaped(done[number].text).replace(quote, "&#39;" if quote == "'" else "&quot;")
                text = text[:start] + quote + value + quote + text[end:]
            return text

        return written

    originals, skip = [], run.start
    for at in run:
        token = page.tokens[at]
        if at < skip:
            continue
        markup = page.raw(at).__str__ if token.kind == "text" else tag(at)
        if token.kind == "text" and page.translates[at]:
            inline.add_text(html.unescape(page.raw(at)))
        elif page.is_kept(at) and page.closer[at] in run:
            skip, markup = page.closer[at] + 1, page.raw(at, page.closer[at]).__str__
            inline.add_word(markup)
        elif page.closer.get(at, -1) in run:
            closing[page.closer[at]] = inline.open(markup)
        elif at in closing:
            inline.close(closing[at], markup)
        elif token.name in ("img", "input"):
            inline.add_word(markup)
        else:
            inline.add_point(markup, breaks_line=token.name == "br")
        originals.append(markup)
    source, whole = inline.text(keeps_spaces=False).strip(" "), page.raw(run.start, run.stop - 1)
    texts += [source] * inline.has_words()
    before, after = (whole[: len(whole) - len(whole.lstrip(" \t\r\n\f"))], whole[len(whole.rstrip(" \t\r\n\f")) :])

    def write(segments: list[Segment]) -> str:
        done[:] = segments
        if inline.has_words() and segments[-1].origin != "untranslated":
            if (content := inline.written(source, segments[-1].text)) is not None:
                return before + content + after
            segments[-1] = Segment(source, "untranslated")
        return "".join(markup() for markup in originals)

    return Edit(page.tokens[run.start].start, page.tokens[run.stop].start, texts, write) if texts else None


def _declared_encoding(task: Task) -> str:
    """A page is often saved again as UTF-8 under its old declaration, so Western code pages are left to detection."""
    found = re.search(rb"""<meta[^>]+charset\s*=\s*["']?([\w-]+)""", compression.head(task.file, 4096), re.IGNORECASE)
    try:
        name = codecs.lookup(found[1].decode()).name if found else "ascii"
        "".encode(name)
    except LookupError:
        return "ascii"
    return "utf-8" if name.startswith("utf") else name


def pieces(task: Task) -> Iterator[Piece]:
    declared = _declared_encoding(task)
    detected = declared in ("ascii", "utf-8", "iso8859-1", "cp1252")
    text, encoding = whole_text(task.file, task.settings.encoding_of("source") or (None if detected else declared))
    if text.isascii() and encoding == (b"", "utf-8") and declared != "utf-8":
        encoding = encoding._replace(name="ascii")  # a browser would not read anything else as UTF-8
    return pieces_of(text, task.file.name, encoding)


def pieces_of(text: str, name: str, encoding: Encoding) -> Iterator[Piece]:
    page = _Page(text, name)
    return edited(text, filter(None, (_edit(page, run) for run in page.runs())), encoding)
