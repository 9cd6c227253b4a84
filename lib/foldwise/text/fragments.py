"""Serving the correction of a whole HTML fragment, without letting it change the fragment's elements."""

from collections import Counter

import regex

from foldwise.text.checks import reason_to_refuse
from foldwise.text.markup import TAG

# A browser does not read the content of these as ordinary HTML, so each counts as markup as a whole.
_OPAQUE = "script|style|textarea|title|xmp|iframe|noembed|noframes|noscript|plaintext|template|svg|math"
_MARKUP = regex.compile(
    rf"<(?P<name>{_OPAQUE})(?=[\s/>])(?:(?!<!--).)*?</(?P=name)\s*>|<!--[^<>]*-->"
    rf"|(?=</?[a-z])(?!<(?:{_OPAQUE})[\s/>])(?:{TAG.pattern})",
    regex.DOTALL | regex.IGNORECASE,
)
_STARTS_MARKUP = regex.compile(r"<[A-Za-z/!?]")


def _cut(fragment: str) -> tuple[list[str], list[str]]:
    """Return a fragment's well-formed markup, and the texts before, between and after."""
    markup = []
    texts = []
    position = 0
    for match in _MARKUP.finditer(fragment):
        texts.append(fragment[position : match.start()])
        markup.append(match[0])
        position = match.end()
    return markup, [*texts, fragment[position:]]


def corrected_fragment(source: str, correction: str) -> str | None:
    """Return the correction as HTML that has exactly the source's markup, or None if that cannot be made sure of."""
    source_markup, source_texts = _cut(source)
    markup, texts = _cut(correction)
    if any(map(_STARTS_MARKUP.search, source_texts)):
        return None
    if Counter(markup) != Counter(source_markup) or reason_to_refuse(source, correction):
        return None
    escaped = [text.replace("<", "&lt;") for text in texts]
    return "".join(text + tag for text, tag in zip(escaped, [*markup, ""], strict=True))
