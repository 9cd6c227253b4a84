"""The code of template languages, such as PHP, Jinja and Liquid, in a page."""

import re
from collections.abc import Iterator

from foldwise.formats.common.inline import Inline, Markup, verbatim

_ENDS = {"<?": "?>", "<%": "%>", "{%": "%}", "{{": "}}", "{#": "#}"}
_START = re.compile(r"<\?(?=php|=|\s)|<%|\{%|\{\{|\{#(?=\s)")
_PRINTS = re.compile(r"\{\{(?![#/^!<%]|-?\s*(?:else|end|if|range|with)\b)|<\?=|<%[=-]|<\?php\s+(?:echo|print)\b")


def code_spans(text: str) -> Iterator[tuple[int, int]]:
    unclosed = set()  # the kinds of which no end is left
    position = 0
    while start := _START.search(text, position):
        end = -1 if start[0] in unclosed else text.find(_ENDS[start[0]], start.end())
        if end < 0 and text.startswith("<?php", start.start()):  # it may run to the end of the file
            end = len(text)
        if end < 0:
            unclosed.add(start[0])
            position = start.end()
            continue
        position = min(end + 2, len(text))
        if text.startswith("{{{", start.start()) and text.startswith("}", position):
            position += 1
        yield start.start(), position


def masked(text: str) -> str:
    """Return a text of the same length with letters in place of its code, so that a parser can see no syntax there."""
    parts = []
    position = 0
    for start, end in code_spans(text):
        parts += [text[position:start], "x" * (end - start)]
        position = end
    return "".join(parts) + text[position:]


def add_code(inline: Inline, code: str) -> Markup:
    """Code that prints something moves as a word. Any other keeps its place."""
    markup = verbatim(code)
    if _PRINTS.match(code):
        inline.add_word(markup)
    else:
        inline.add_point(markup)
    return markup
