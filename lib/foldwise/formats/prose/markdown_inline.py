"""Where the markup lies within a paragraph of Markdown. markdown-it finds it, and this notes the positions."""

import functools
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.footnote import footnote_plugin

Kind = Literal["character", "open", "close", "word", "note", "wrap", "break", "tag"]
KINDS: dict[str, Kind] = {
    "text_special": "character",
    "code_inline": "word",
    "math_inline": "word",
    "math_inline_double": "word",
    "footnote_ref": "note",
    "softbreak": "wrap",
    "hardbreak": "break",
    "html_inline": "tag",
}
_WIDTHS = {"em": 1, "strong": 2, "s": 2}  # of the delimiters


class Span(NamedTuple):
    start: int
    end: int
    kind: Kind
    name: str  # the kind of token, or for a character its meaning


def _noting_positions(name: str, rule: Callable[[Any, bool], bool]) -> Callable[[Any, bool], bool]:
    def noting(state: Any, silent: bool) -> bool:
        start = state.pos
        first = len(state.tokens) + bool(state.pending)  # the text so far becomes a token before any other
        if not rule(state, silent):
            return False
        tokens = [] if silent else state.tokens[first:]
        if name in ("emphasis", "strikethrough"):  # a token for each delimiter, which may turn out to be text
            for token in tokens:
                token.meta["start"] = start
                start += len(token.content)
        elif name == "link" and tokens:
            label_end = state.md.helpers.parseLinkLabel(state, start, True)
            tokens[0].meta["span"] = (start, start + 1)
            tokens[-1].meta["span"] = (label_end, state.pos)
        elif name == "image" and tokens:
            tokens[0].meta["span"] = (start, state.pos)
            tokens[0].meta["label_end"] = state.md.helpers.parseLinkLabel(state, start + 1, False)
        elif tokens:
            tokens[0].meta["span"] = (start, state.pos)
        return True

    return noting


@functools.cache
def parser() -> MarkdownIt:
    markdown = MarkdownIt("commonmark", {"maxNesting": 100}).enable(["table", "strikethrough"])
    markdown.use(footnote_plugin, inline=False, move_to_end=False)
    markdown.use(dollarmath_plugin, allow_space=False, allow_digits=False, allow_labels=False, double_inline=True)
    markdown.disable(["text_join", "fragments_join"])
    markdown.core.ruler.disable("inline")  # `spans_in` does that
    markdown.validateLink = lambda url: True  # type: ignore[method-assign]
    ruler = markdown.inline.ruler
    for name, rule in zip(ruler.get_active_rules(), ruler.getRules(""), strict=True):
        if name != "text":
            ruler.at(name, _noting_positions(name, rule))
    return markdown


def spans_in(content: str, references: dict[str, Any]) -> list[Span]:
    """Return the markup in order. All between is text, as it is written."""
    markdown = parser()
    spans = []
    for token in markdown.inline.parse(content, markdown, dict(references), []):
        name, _, side = token.type.rpartition("_")
        start, end = token.meta.get("span", (-1, -1))
        if name in _WIDTHS and side in ("open", "close"):
            start = token.meta["start"] - (token.type == "strong_open")  # its token is that of the inner character
            spans.append(Span(start, start + _WIDTHS[name], "open" if side == "open" else "close", name))
        elif start < 0:
            continue
        elif name == "link" and token.markup == "autolink":
            spans.append(Span(start, end, "word", name))
        elif name == "link":
            spans.append(Span(start, end, "open" if side == "open" else "close", name))
        elif token.type == "image":
            label_end = token.meta["label_end"]
            if re.fullmatch(r"[^\\`*_<&\[\n]+", content[start + 2 : label_end]):
                spans += [Span(start, start + 2, "open", "image"), Span(label_end, end, "close", "image")]
            else:
                spans.append(Span(start, end, "word", "image"))
        elif token.type in KINDS:
            if token.type.endswith("break") and content[start] == "\n":
                while start and content[start - 1] == " ":
                    start -= 1
            spans.append(
                Span(start, end, KINDS[token.type], token.content if token.type == "text_special" else token.type)
            )
    return spans
