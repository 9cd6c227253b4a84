"""A paragraph of an office file, as runs of text in styles, among objects and links.

Editors cut text into runs for reasons of their own, even within a word. So runs that look alike are joined, and a word
takes the style of most of its letters. Text in another style than the paragraph's usual one becomes a pair of tags.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

import regex

from foldwise.formats.common.chunks import Edit
from foldwise.formats.common.inline import Inline, Markup, verbatim
from foldwise.text.segments import Segment

CODE_STYLE = regex.compile(r"(?i)code(?![a-z])|verbatim|preformatted|source_20_text|teletype|listing")
ObjectKind = Literal["word", "note", "point", "break", "open", "close"]
_WORD = regex.compile(r"[\p{LC}\p{M}]+")


@dataclass(frozen=True)
class Style:
    look: str  # equal for styles that differ only in an editor's notes
    before: str = field(compare=False)  # the markup around text in this style
    after: str = field(compare=False)
    is_raised: bool = False  # or lowered
    is_code: bool = False


class Run(NamedTuple):
    style: Style
    text: str


class Object(NamedTuple):
    """Anything else. A link or the like is an "open" and a "close", with its content between."""

    kind: ObjectKind
    markup: str | Edit  # an edit if it has paragraphs of its own
    is_link: bool = False


Item = Run | Object


def _by_whole_words(runs: list[Run]) -> Iterator[Run]:
    """Give each word of adjacent runs one style, and a lone space that of the text before it."""
    text = "".join(run.text for run in runs)
    styles: list[Style] = []
    for run in runs:
        styles += [styles[-1] if styles and run.text.isspace() else run.style] * len(run.text)
    for word in _WORD.finditer(text) if len(runs) > 1 else ():
        counts = Counter(styles[word.start() : word.end()])
        if len(counts) > 1 and not any(style.is_raised or style.is_code for style in counts):
            styles[word.start() : word.end()] = [counts.most_common(1)[0][0]] * len(word[0])
    position = 0
    for style, group in itertools.groupby(styles):
        length = sum(1 for _ in group)
        yield Run(style, text[position : position + length])
        position += length


def _merged(items: list[Item]) -> list[Item]:
    merged: list[Item] = []
    for are_runs, group in itertools.groupby(items, lambda item: isinstance(item, Run)):
        adjacent = list(group)
        merged += _by_whole_words(cast(list[Run], adjacent)) if are_runs else adjacent
    return merged


def _usual_style(items: list[Item]) -> Style | None:
    """Return the style of most letters. The spaces between words get it, so it is a link's only if all is in links."""
    outside_links = Counter[Style]()
    inside_links = Counter[Style]()
    depth = 0
    for item in items:
        if isinstance(item, Object):
            depth += {"open": 1, "close": -1}.get(item.kind, 0)
        elif not item.style.is_code:
            (inside_links if depth else outside_links)[item.style] += sum(map(str.isalpha, item.text))
    letters = +outside_links or +inside_links
    return letters.most_common(1)[0][0] if letters else None


def paragraph_edit(items: list[Item], original: Edit, escape: Callable[[str], str]) -> Edit:
    """`original` covers the paragraph's content, and writes it with only the paragraphs within it translated."""
    items = _merged(items)
    usual_style = _usual_style(items)
    if usual_style is None:
        return original
    styles = [usual_style]  # those in force while the translation is written
    inline = Inline()

    def in_style(text: str, style: Style | None = None) -> str:
        style = style or styles[-1]
        return style.before + escape(text) + style.after if text else ""

    def entering(style: Style) -> Markup:
        def enter() -> str:
            styles.append(style)
            return ""

        return enter

    def leave() -> str:
        styles.pop()
        return ""

    def add_run(run: Run) -> None:
        words = run.text.strip(" ")
        if run.style == styles[0] or not words:
            inline.add_text(run.text)
            return
        inline.add_text(run.text[: run.text.index(words)])
        if run.style.is_raised and sum(map(str.isalpha, words)) < 3:
            inline.add_note(verbatim(in_style(words, run.style)))
        elif run.style.is_code:
            inline.add_word(verbatim(in_style(words, run.style)))
        else:
            number = inline.open(entering(run.style))
            inline.add_text(words)
            inline.close(number, leave)
        inline.add_text(run.text[run.text.index(words) + len(words) :])

    opened = []
    for item in items:
        if isinstance(item, Run):
            add_run(item)
            continue
        markup = verbatim(item.markup) if isinstance(item.markup, str) else inline.inner(item.markup)
        if item.kind == "open":
            opened.append(inline.open(markup, item.is_link))
        elif item.kind == "close":
            inline.close(opened.pop(), markup)
        elif item.kind == "word":
            inline.add_word(markup)
        elif item.kind == "note":
            inline.add_note(markup)
        else:
            inline.add_point(markup, breaks_line=item.kind == "break")
    source = inline.text(keeps_spaces=True)
    edit = inline.edit(original.start, original.end, source, [], lambda text: inline.written(source, text, in_style))
    assert edit is not None

    def write(segments: list[Segment]) -> str:
        if written := edit.write(segments):
            return written
        inner_segments = segments[:-1]
        written = original.write(inner_segments)
        segments[:-1] = inner_segments
        return written

    return edit._replace(write=write)
