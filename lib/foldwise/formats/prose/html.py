"""HTML: each run of text with its inline elements, the attributes that people read, and the page's language."""

import codecs
import functools
import html
import re
from collections.abc import Iterator

from foldwise.files import compression
from foldwise.formats.common.chunks import (
    DocumentChunk,
    DocumentTask,
    Edit,
    combined,
    edited,
    line_at,
    replacement,
    whole_text,
)
from foldwise.formats.common.inline import Inline, Markup, escaped, verbatim
from foldwise.formats.common.languages import is_language, is_right_to_left
from foldwise.formats.prose.html_tree import Page, Token
from foldwise.formats.prose.templates import add_code, code_spans
from foldwise.text.tokenizer import primary

READ_ATTRIBUTES = {
    "alt", "title", "placeholder", "label", "abbr", "summary", "aria-label", "aria-description", "aria-placeholder",
    "aria-roledescription", "aria-valuetext",
}  # fmt: skip
READ_META = re.compile(r"(?:og:|twitter:)?(?:title|description|image:alt)|keywords")
LONGEST_FOOTNOTE_MARK = 6  # tokens, as in <sup><a><span>1</span></a></sup>
_FOOTNOTE_MARK = re.compile(r"[\W\d_]*(?:[a-z]\b|(?<=\[)[a-z]+ \d+|TM)?[\W\d_]*")
_WHITESPACE = " \t\r\n\f"
_ATTRIBUTE = re.compile(r"""[\s/]([^\s=/>]+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s>]*))?""")
_TAG_END = re.compile(r"(?:\s*(?<![^\s\"'])/)?>?\Z")


def _add_text(inline: Inline, written: str) -> None:
    position = 0
    for start, end in code_spans(written):
        inline.add_text(html.unescape(written[position:start]))
        add_code(inline, written[start:end])
        position = end
    inline.add_text(html.unescape(written[position:]))


def _is_read(attribute: str, token: Token) -> bool:
    attributes = token.attributes
    if attribute == "content" and token.name == "meta":
        return bool(READ_META.fullmatch((attributes.get("name") or attributes.get("property") or "").lower()))
    if attribute == "value" and token.name == "input":
        kind = (attributes.get("type") or "").lower()
        return kind in ("button", "reset") or (kind == "submit" and not attributes.get("name"))  # or it is submitted
    return attribute in READ_ATTRIBUTES


def _value_edit(text: str, start: int, end: int) -> Edit | None:
    written = text[start:end]
    is_quoted = written[0] in "\"'"
    quote = "'" if written[0] == "'" else '"'
    inline = Inline()
    _add_text(inline, written[1:-1] if is_quoted else written)
    source = inline.text(keeps_spaces=True)

    def escape(words: str) -> str:
        return _escaped(words).replace(quote, "&#39;" if quote == "'" else "&quot;")

    def write(translation: str) -> str | None:
        value = inline.written(source, translation, escape)
        return value and quote + value + quote

    return inline.edit(start, end, source, [verbatim(written)], write)


def _escaped(text: str) -> str:
    """A translation starts no template code either."""
    return re.sub(r"\{(?=[{%#])", "&#123;", escaped(text))


class _Editor:
    def __init__(self, text: str, task: DocumentTask) -> None:
        self._task = task
        self._language = (task.target_lang or "").replace("_", "-")
        self._page = Page(text, self._is_foreign)

    def _is_foreign(self, language: str) -> bool:
        source = self._task.source_lang
        if self._task.settings.override_languages or not (source and is_language(language)):
            return False
        return primary(language) != primary(source)

    def _new_attributes(self, index: int) -> dict[str, str]:
        """Return those that say the new language, and the value that an option had without saying."""
        page = self._page
        token = page.tokens[index]
        attributes = token.attributes
        declared = attributes.get("lang") or attributes.get("xml:lang") or ""
        new: dict[str, str] = {}
        if token.name == "html" and is_language(declared):
            self._task.check_languages(declared, None, functools.partial(line_at, page.text, token.start))
        if self._language and (is_language(declared) or (token.name == "html" and not declared)):
            new = {name: self._language for name in ("lang", "xml:lang") if name in attributes} or {
                "lang": self._language
            }
        if self._language and token.name in ("html", "body"):
            direction = "rtl" if is_right_to_left(self._language) else "ltr"
            if attributes.get("dir") in ("ltr", "rtl") or (token.name == "html" and direction == "rtl"):
                new["dir"] = direction
        if token.name == "option" and "value" not in attributes and page.tokens[index + 1].kind == "text":
            label = page.text[page.span(index + 1)]
            if any(map(str.isalpha, label)):
                new["value"] = " ".join(label.split()).replace('"', "&quot;")
        return {name: value for name, value in new.items() if attributes.get(name) != value}

    def _tag_edit(self, index: int) -> Edit:
        page = self._page
        span = page.span(index)
        token = page.tokens[index]
        edits: list[Edit | None] = []
        if token.kind in ("start", "empty") and page.translates[index]:
            new = self._new_attributes(index)
            for attribute in _ATTRIBUTE.finditer(page.masked, span.start, span.stop):
                name = attribute[1].lower()
                if name in new:
                    quote = "'" if (attribute[2] or "").startswith("'") else '"'
                    edits.append(replacement(attribute.end(1), attribute.end(), f"={quote}{new.pop(name)}{quote}"))
                elif attribute[2] and _is_read(name, token):
                    edits.append(_value_edit(page.text, *attribute.span(2)))
            if new:
                end = span.start + _TAG_END.search(page.masked[span]).start()  # type: ignore[union-attr]
                edits.append(replacement(end, end, "".join(f' {name}="{value}"' for name, value in new.items())))
        return combined(page.text, span.start, span.stop, filter(None, edits))

    def _is_footnote_mark(self, index: int) -> bool:
        page = self._page
        end = page.closer.get(index, index)
        if page.tokens[index].name != "sup" or not index < end <= index + 2 * LONGEST_FOOTNOTE_MARK:
            return False
        texts = (page.text[page.span(inner)] for inner in range(index, end) if page.tokens[inner].kind == "text")
        mark = html.unescape("".join(texts))
        return len(mark) < 16 and bool(_FOOTNOTE_MARK.fullmatch(mark))

    def _read_run(self, run: range) -> tuple[Inline, list[Markup]]:
        """Return a run's text with its elements, and the markup that writes the run with that text left as it was."""
        page = self._page
        inline = Inline()
        originals = []
        element_ending_at: dict[int, int] = {}  # per end tag: its element's number in `inline`
        skip_until = run.start
        for index in run:
            if index < skip_until:
                continue
            token = page.tokens[index]
            closer = page.closer.get(index, -1)
            markup = verbatim(page.text[page.span(index)])
            if token.kind == "text" and page.translates[index]:
                _add_text(inline, markup())
            elif closer in run and (page.is_kept(index) or self._is_footnote_mark(index)):
                skip_until = closer + 1
                markup = verbatim(page.text[page.span(index, closer)])
                (inline.add_note if token.name == "sup" else inline.add_word)(markup)
            elif index in element_ending_at:
                inline.close(element_ending_at[index], markup)
            else:
                markup = inline.inner(self._tag_edit(index))
                if closer in run:
                    element_ending_at[closer] = inline.open(markup, is_link=token.name == "a")
                elif token.name in ("img", "input"):
                    inline.add_word(markup)
                else:
                    inline.add_point(markup, breaks_line=token.name == "br")
            originals.append(markup)
        return inline, originals

    def _run_edit(self, run: range) -> Edit | None:
        page = self._page
        if len(run) == 1 and page.tokens[run.start].kind != "text":
            return self._tag_edit(run.start)
        span = page.span(run.start, run.stop - 1)
        inline, originals = self._read_run(run)
        source = inline.text(keeps_spaces=False).strip(" ")
        raw = page.text[span]
        space_before = raw[: len(raw) - len(raw.lstrip(_WHITESPACE))]
        space_after = raw[len(raw.rstrip(_WHITESPACE)) :]

        def write(translation: str) -> str | None:
            content = inline.written(source, translation, _escaped)
            return content and space_before + content + space_after

        return inline.edit(span.start, span.stop, source, originals, write)

    def edits(self) -> Iterator[Edit]:
        return filter(None, map(self._run_edit, self._page.runs()))


def edits_of(text: str, task: DocumentTask) -> Iterator[Edit]:
    return _Editor(text, task).edits()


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
    return edited(text, edits_of(text, task), encoding)
