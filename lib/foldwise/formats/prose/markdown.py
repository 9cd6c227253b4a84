"""Markdown, as CommonMark and GitHub have it. Code, the targets of links, and the keys of front matter stay."""

import bisect
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from foldwise.formats.apps import yaml
from foldwise.formats.apps.entries import Parsing
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, Edit, edited_plain, whole_text
from foldwise.formats.common.inline import Inline, verbatim
from foldwise.formats.prose import html
from foldwise.formats.prose.html_tree import CODE
from foldwise.formats.prose.markdown_inline import Span, parser, spans_in
from foldwise.formats.prose.templates import add_code, code_spans, masked
from foldwise.text.markup import NAME, TAG, partners

READ_KEYS = {"title", "subtitle", "description", "summary", "excerpt", "linkTitle", "sidebar_label"}  # of front matter
_LINE_END = r"(?:\r\n?|\n)"
_FRONT_MATTER = re.compile(rf"(?s)(---|\+\+\+)[ \t]*{_LINE_END}(?=\S)(.*?[\r\n])(?:\1|\.\.\.)[ \t]*(?:{_LINE_END}|\Z)")
# What generators of sites take for syntax: task boxes, alerts, admonitions, and a heading's id.
_LEADING = re.compile(r"(?:\[[ xX]\][ \t]+|\[![A-Za-z]+\]\s*|(?::::|!!!|\?\?\?)[^\n]*\s*)*")
_TRAILING = re.compile(r"(?:\n:::+|[ \t]\{[#:.][^{}\n]*\})\Z")
_STARTS_A_BLOCK = re.compile(r"^(?:\d+(?=[.)](?:\s|$))|(?=[#>=+~:!|-]|\*(?:\s|\*\*|$)|___|```))")
_SIGNS = re.compile(r"[\\`*_\[\]<&~$]")


class _Content(NamedTuple):
    """The text of a paragraph, a heading or a cell, without the signs of the blocks around it."""

    text: str
    starts: list[int]  # of its stretches
    places: list[int]  # of the same in the file

    def place_of(self, position: int) -> int:
        stretch = bisect.bisect_right(self.starts, position) - 1
        return self.places[stretch] + position - self.starts[stretch]


def _located(
    content: str, text: str, line_starts: list[int], line: int, earliest: int, is_cell: bool
) -> _Content | None:
    starts: list[int] = []
    places = []
    position = 0
    for number, written in enumerate(content.split("\n"), line):
        bare = written.lstrip(" \t")
        place = text.find(bare, max(earliest, line_starts[number]), line_starts[number + 1])
        if not is_cell:  # a list's number may look like the start of its text
            place = max(place, text.rfind(bare, line_starts[number], line_starts[number + 1]))
        if place < 0:
            return None
        starts.append(position + len(written) - len(bare))
        places.append(place)
        position += len(written) + 1
    return _Content(content, starts, places)


def _with_html_pairs(spans: list[Span], content: str) -> list[Span]:
    """Let HTML tags that close each other be pairs, and make one word of an element of code."""
    tags = {number: TAG.match(content, span.start) for number, span in enumerate(spans) if span.kind == "tag"}
    numbers = [number for number, tag in tags.items() if tag]
    closers = {numbers[one]: numbers[other] for one, other in partners([tags[number] for number in numbers]).items()}
    depth_before = [0]
    for span in spans:
        depth_before.append(depth_before[-1] + (span.kind == "open") - (span.kind == "close"))
    paired = []
    skip_until = 0
    for number, span in enumerate(spans):
        partner = closers.get(number)
        if number < skip_until:
            continue
        if partner is not None and depth_before[number] == depth_before[partner]:
            if partner > number and tags[number][NAME].lower() in CODE:
                skip_until = partner + 1
                span = span._replace(end=spans[partner].end, kind="word")
            else:
                span = span._replace(kind="open" if partner > number else "close")
        paired.append(span)
    return paired


def _markup_of(content: str, references: dict[str, Any]) -> Counter[str]:
    return Counter(
        span.name for span in spans_in(masked(content), references) if span.kind not in ("character", "wrap")
    )


class _Paragraph:
    def __init__(self, text: str, content: _Content, references: dict[str, Any], is_cell: bool) -> None:
        self._text = text
        self._content = content
        self._references = references
        self._is_cell = is_cell
        self._inline = Inline()
        trailing = _TRAILING.search(content.text[-200:])
        self._end = len(content.text) - (len(trailing[0]) if trailing else 0)
        self._start = min(_LEADING.match(content.text).end(), self._end)  # type: ignore[union-attr]
        self._body = content.text[self._start : self._end]

    def _written(self, start: int, end: int) -> str:
        """Return a stretch of the body as the file has it, with the signs that begin any further lines."""
        place_of = self._content.place_of
        return self._text[place_of(self._start + start) : place_of(self._start + end)]

    def _add_text(self, start: int, end: int) -> None:
        position = start
        for code_start, code_end in code_spans(self._body[start:end]):
            self._inline.add_text(self._body[position : start + code_start])
            add_code(self._inline, self._written(start + code_start, start + code_end))
            position = start + code_end
        self._inline.add_text(self._body[position:end])

    def _read(self) -> None:
        body = self._body
        inline = self._inline
        opened: list[tuple[int, int]] = []  # each pair's number, and where its text starts
        position = 0
        for span in _with_html_pairs(spans_in(masked(body), self._references), body):
            self._add_text(position, span.start)
            position = span.end
            written = self._written(span.start, span.end)
            if span.kind in ("character", "wrap"):
                inline.add_text(span.name if span.kind == "character" else " ")
            elif span.kind == "open":
                opened.append((inline.open(verbatim(written), is_link=span.name == "link"), span.end))
            elif span.kind == "close":
                number, label_start = opened.pop()
                if written in ("]", "][]"):  # its text was its label too
                    written = f"][{' '.join(body[label_start : span.start].split())}]"
                inline.close(number, verbatim(written))
            elif span.kind == "word":
                inline.add_word(verbatim(written))
            elif span.kind == "note":
                inline.add_note(verbatim(written))
            else:
                inline.add_point(verbatim(written), span.kind == "break" or written.lower().startswith("<br"))
        self._add_text(position, len(body))

    def _escaped(self, words: str, is_thorough: bool) -> str:
        words = re.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", words)
        words = _SIGNS.sub(r"\\\g<0>", words) if is_thorough else re.sub(r"\\(?![^\W_])|&(?=#?\w+;)", r"\\\g<0>", words)
        words = re.sub(r"\{(?=[{%#])", r"{\\", words)
        return words.replace("|", "\\|") if self._is_cell else words

    def _write(self, source: str, translation: str) -> str | None:
        """Escape as little as leaves the markup what it was, so that the file stays easy to read."""
        wanted = _markup_of(self._body, self._references)
        for is_thorough in (False, True):
            escape: Callable[[str], str] = functools.partial(self._escaped, is_thorough=is_thorough)
            written = self._inline.written(source, translation.strip(), escape)
            if not written:
                return None
            if not self._is_cell and written[0] != self._body[0]:
                written = _STARTS_A_BLOCK.sub(lambda start: start[0] + "\\", written)
            written = re.sub(r"(?<= )#+$", r"\\\g<0>", written)
            if _markup_of(re.sub(r"\n[> \t]*", "\n", written), self._references) == wanted:
                return written
        return None

    def edit(self) -> Edit | None:
        if not self._body:
            return None
        self._read()
        source = self._inline.text(keeps_spaces=False)
        start, end = (self._content.place_of(position) for position in (self._start, self._end))
        return self._inline.edit(
            start, end, source, [verbatim(self._text[start:end])], functools.partial(self._write, source)
        )


def _shifted(edits: Iterator[Edit], offset: int) -> Iterator[Edit]:
    return (edit._replace(start=edit.start + offset, end=edit.end + offset) for edit in edits)


def _front_matter_edits(front_matter: re.Match[str], task: DocumentTask) -> Iterator[Edit]:
    if front_matter[1] == "---":
        root = yaml.parse("\n" + front_matter[2], Parsing(task.file.name, None, None))
        edits = (entry.value.edit(None) for entry in root.children if entry.key in READ_KEYS and entry.value)
        yield from _shifted(edits, front_matter.start(2) - 1)


def _body_edits(text: str, task: DocumentTask) -> Iterator[Edit]:
    line_starts = [0, *(line_end.end() for line_end in re.finditer(_LINE_END, text)), len(text)]
    references: dict[str, Any] = {}
    tokens = parser().parse(text, references)
    earliest = 0  # where the last content ended
    for previous, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "html_block" and token.map and not token.level:
            start, end = (line_starts[line] for line in token.map)
            yield from _shifted(html.edits_of(text[start:end], task), start)
        elif token.type == "inline" and token.map and token.content and previous:
            is_cell = previous.type in ("th_open", "td_open")
            written = token.content.replace("|", "\\|") if is_cell else token.content
            content = _located(written, text, line_starts, token.map[0], earliest, is_cell)
            if content:
                earliest = content.place_of(len(written))
                if edit := _Paragraph(text, content, references, is_cell).edit():
                    yield edit


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    text, encoding = whole_text(task.file, task.settings.encoding_of("source"))
    front_matter = _FRONT_MATTER.match(text)
    if front_matter and not re.search(r"(?<![^\r\n])[\w-]+\s*[:=]", front_matter[2]):
        front_matter = None  # those are rules, not its fences
    body = front_matter.end() if front_matter else 0
    edits = [
        *(_front_matter_edits(front_matter, task) if front_matter else ()),
        *_shifted(_body_edits(text[body:], task), body),
    ]
    return edited_plain(text, edits, encoding)
