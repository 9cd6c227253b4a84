"""Translating HTML: each run of text with its inline elements, and the attributes that people read."""

import codecs
import html
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import NamedTuple

from foldwise.documents.chunks import DocumentChunk, DocumentTask, Edit, Encoding, edited, whole_text
from foldwise.documents.inline import Inline, Markup, escaped, verbatim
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
_WHITESPACE = " \t\r\n\f"
_ATTRIBUTE = re.compile(r"""[\s/]([^\s=/>]+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s>]*))?""")


class _HtmlToken(NamedTuple):
    kind: str  # start, end, empty, text, comment or other
    name: str
    start: int
    attributes: dict[str, str | None]


class _HtmlTokenizer(HTMLParser):
    """Each token ends where the next starts. A start tag without content has the kind "empty"."""

    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        self.tokens: list[_HtmlToken] = []
        self._line_starts = [0, *(line_break.end() for line_break in re.finditer("\n", text))]
        self.feed(text)
        self.close()
        self.tokens.append(_HtmlToken("other", "", len(text), {}))

    def _add(self, kind: str, name: str = "", attributes: list[tuple[str, str | None]] | None = None) -> None:
        line, column = self.getpos()
        if not (kind == "text" and self.tokens and self.tokens[-1].kind == "text"):
            self.tokens.append(_HtmlToken(kind, name, self._line_starts[line - 1] + column, dict(attributes or [])))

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
    never: bool  # whether it is, or lies in, one of NEVER


class _Page:
    """A page's tokens, with which of them are translated, and which end tag closes which start tag."""

    def __init__(self, text: str, name: str) -> None:
        self.text = text
        self.tokens = _HtmlTokenizer(text).tokens
        self.translates: list[bool] = []  # per token: whether its text, or its attributes, are translated
        self.closer: dict[int, int] = {}  # per start tag that has an end tag: the index of that
        opened = [_OpenElement("", -1, True, False)]
        for index, token in enumerate(self.tokens):
            if token.kind in ("start", "empty"):
                while token.name in ENDED_BY.get(opened[-1].name, ()):
                    opened.pop()
                element = self._entered(opened[-1], index)
            else:
                element = opened[-1]
            self.translates.append(element.translates and not element.never)
            if token.kind == "start":
                opened.append(element)
                if len(opened) > MAX_DEPTH:
                    line = text.count("\n", 0, token.start) + 1
                    raise InputError(
                        f"{name}, line {line:,}: elements are nested more than "
                        f"{MAX_DEPTH} deep, which no page needs. Check the file for unclosed tags."
                    )
            elif token.kind == "end":
                self._close(opened, index)

    def _entered(self, parent: _OpenElement, index: int) -> _OpenElement:
        """Return the element that a start tag opens."""
        token = self.tokens[index]
        if "notranslate" in (token.attributes.get("class") or "").split():
            translates = False
        elif "translate" in token.attributes:
            translates = (token.attributes["translate"] or "yes").lower() != "no"
        else:
            translates = parent.translates
        return _OpenElement(token.name, index, translates, parent.never or token.name in NEVER)

    def _close(self, opened: list[_OpenElement], index: int) -> None:
        """Close the innermost element with an end tag's name, if there is one, and those still open inside it."""
        name = self.tokens[index].name
        depths = [depth for depth, element in enumerate(opened) if element.name == name]
        if depths:
            self.closer[opened[depths[-1]].token] = index
            del opened[depths[-1] :]

    def raw(self, first: int, last: int | None = None) -> str:
        """Return a token as it was written, or all from `first` to `last`."""
        if last is None:
            last = first
        return self.text[self.tokens[first].start : self.tokens[last + 1].start]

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
        return not any(self.translates[index : self.closer[index]])

    def _continues_run(self, index: int) -> bool:
        token = self.tokens[index]
        if token.kind == "comment" or (token.kind == "text" and self.translates[index]):
            return True
        return token.name in INLINE and (self.translates[index] or self.is_kept(index))


def _attribute_value(written: str | None) -> str:
    if not written:
        return ""
    is_quoted = written[0] in "\"'"
    return html.unescape(written[1:-1] if is_quoted else written)


def _tag_markup(page: _Page, index: int, texts: list[str], translations: list[Segment]) -> Markup:
    """Add a tag's readable attributes to `texts`. Its markup takes them from `translations`, which is filled later."""
    raw = page.raw(index)
    places = []  # per attribute: where its value starts and ends, and its number among the texts
    if page.tokens[index].attributes and page.translates[index]:
        for attribute in _ATTRIBUTE.finditer(raw):
            value = _attribute_value(attribute[2])
            if attribute[1].lower() in READ_ATTRIBUTES and any(map(str.isalpha, value)):
                places.append((attribute.start(2), attribute.end(2), len(texts)))
                texts.append(value)

    def written() -> str:
        text = raw
        for start, end, number in reversed(places):
            quote = "'" if raw[start] == "'" else '"'
            reference = "&#39;" if quote == "'" else "&quot;"
            value = escaped(translations[number].text).replace(quote, reference)
            text = text[:start] + quote + value + quote + text[end:]
        return text

    return written


def _read_run(page: _Page, run: range, texts: list[str], translations: list[Segment]) -> tuple[Inline, list[Markup]]:
    """Return a run's text with its elements, and the markup that writes the run with that text left as it was."""
    inline = Inline()
    originals = []
    element_ending_at: dict[int, int] = {}  # per end tag: its element's number in `inline`
    skip_until = run.start
    for index in run:
        if index < skip_until:
            continue
        token = page.tokens[index]
        markup = verbatim(page.raw(index)) if token.kind == "text" else _tag_markup(page, index, texts, translations)
        if token.kind == "text" and page.translates[index]:
            inline.add_text(html.unescape(page.raw(index)))
        elif page.is_kept(index) and page.closer[index] in run:
            skip_until = page.closer[index] + 1
            markup = verbatim(page.raw(index, page.closer[index]))
            inline.add_word(markup)
        elif page.closer.get(index, -1) in run:
            element_ending_at[page.closer[index]] = inline.open(markup)
        elif index in element_ending_at:
            inline.close(element_ending_at[index], markup)
        elif token.name in ("img", "input"):
            inline.add_word(markup)
        else:
            inline.add_point(markup, breaks_line=token.name == "br")
        originals.append(markup)
    return inline, originals


def _edit(page: _Page, run: range) -> Edit | None:
    """Return the edit that translates a run, or None if it has nothing to translate."""
    texts: list[str] = []  # those of its attributes, and then that of the run itself
    translations: list[Segment] = []
    inline, originals = _read_run(page, run, texts, translations)
    source = inline.text(keeps_spaces=False).strip(" ")
    if inline.has_words():
        texts.append(source)
    if not texts:
        return None
    raw = page.raw(run.start, run.stop - 1)
    space_before = raw[: len(raw) - len(raw.lstrip(_WHITESPACE))]
    space_after = raw[len(raw.rstrip(_WHITESPACE)) :]

    def write(segments: list[Segment]) -> str:
        translations[:] = segments
        if inline.has_words() and segments[-1].origin != "untranslated":
            content = inline.written(source, segments[-1].text)
            if content is not None:
                return space_before + content + space_after
            segments[-1] = Segment(source, "untranslated")
        return "".join(markup() for markup in originals)

    return Edit(page.tokens[run.start].start, page.tokens[run.stop].start, texts, write)


def _declared_encoding(task: DocumentTask) -> str:
    """Return the encoding that a page's meta tag declares, or "ascii" if it declares none that we know."""
    start = compression.head(task.file, 4096)
    declaration = re.search(rb"""<meta[^>]+charset\s*=\s*["']?([\w-]+)""", start, re.IGNORECASE)
    try:
        name = codecs.lookup(declaration[1].decode()).name if declaration else "ascii"
        "".encode(name)  # refuses a codec that is not for text
    except LookupError:
        return "ascii"
    return "utf-8" if name.startswith("utf") else name


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    declared = _declared_encoding(task)
    given = task.settings.encoding_of("source")
    # A page is often saved again as UTF-8 under its old declaration, so Western code pages are left to detection.
    if not given and declared not in ("ascii", "utf-8", "iso8859-1", "cp1252"):
        given = declared
    text, encoding = whole_text(task.file, given or None)
    if text.isascii() and encoding == (b"", "utf-8") and declared != "utf-8":
        encoding = encoding._replace(name="ascii")  # a browser would not read anything else as UTF-8
    return chunks_of(text, task.file.name, encoding)


def chunks_of(text: str, name: str, encoding: Encoding) -> Iterator[DocumentChunk]:
    page = _Page(text, name)
    return edited(text, filter(None, (_edit(page, run) for run in page.runs())), encoding)
