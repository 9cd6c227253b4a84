"""Cutting a text into sentences, and the layout between them that stays as it is."""

from collections.abc import Iterator

import regex

from foldwise.text.markup import BREAK, CODE, POINT, Encoded
from foldwise.text.tokenizer import tokenize
from foldwise.text.verbatim import DOUBLE_QUOTES, KEPT, PLACEHOLDER

# A line that was only wrapped goes on in lower case. Any other line break, tab or wide gap parts two sentences.
_WRAP = regex.compile(r"(?<=[\p{L}\p{N},;)\]])[ ]?\r?\n[ \t]*(?=\p{Ll})")
_LAYOUT = r"\s*[\n\r\t\v\f\x85\u2028\u2029]\s*|(?<![\p{Ll},]) {2,}|  +(?![\p{Ll} ])| {3,}"
_BULLET = r"(?:[*•·–-] +(?=\S))?"
_GAP = regex.compile(rf"^(?:\s++{_BULLET}|[*•·–-] +)|(?<!\s)(?:\s++\Z|(?:{_LAYOUT}){_BULLET})")
_CODE = regex.compile(CODE)
_SELECTOR = r"\s*(?:=\d+|[\w-]+)\s*\{"
_ICU_START = regex.compile(rf"\{{\s*\w+\s*,\s*(?:plural|select|selectordinal)\s*,(?:\s*offset:\s*\d+)?{_SELECTOR}")
_ICU = regex.compile(rf"(?P<syntax>{_ICU_START.pattern}|\}}{_SELECTOR}|\}}\s*\}})|{PLACEHOLDER.pattern}")
_END = regex.compile(
    rf"""(?<![.!?…。！？।؟])(?:[.!?…।؟]++(?:["'”’»«)\]]|{CODE})*+(?P<gap> )"""
    rf"""(?=(?:["'“‘„«»(¿¡]|{CODE})*+[\p{{Lu}}\p{{Lo}}])"""
    r"|[。！？]++[」』）”]*+(?P<gap> ?)(?=.))"
)
_OPENING = regex.compile(r"[(\[（]")
_CLOSING = regex.compile(r"[)\]）]")
_QUOTE = regex.compile(f"[{DOUBLE_QUOTES}]")
LONGEST_QUOTATION = 400  # characters. A longer one, or a longer bracket, is cut like other text.


def _is_open(text: str) -> bool:
    """Return whether a text ends inside a bracket or a quotation."""
    return len(_OPENING.findall(text)) > len(_CLOSING.findall(text)) or len(_QUOTE.findall(text)) % 2 == 1


def _sentences(text: str, language: str | None) -> Iterator[tuple[str, bool]]:
    """Yield a line's parts. Moses's lists of abbreviations decide whether a full stop ends a sentence."""
    start = 0
    for end in _END.finditer(text):
        before = text[start : end.start("gap")]
        if len(before) < LONGEST_QUOTATION and _is_open(before):
            continue
        if end[0].rstrip(" ") == ".":
            last = text[max(start, end.start() - 40) : end.start()].rpartition(" ")[2]
            if tokenize(last + ". A", "moses", language)[-2] != ".":
                continue
        yield before, True
        yield end["gap"], False
        start = end.end()
    yield text[start:], True


def _between(text: str, gaps: list[tuple[int, int]]) -> Iterator[tuple[str, bool]]:
    """Yield the text's parts, each with whether it lies between the gaps."""
    position = 0
    for start, end in gaps:
        yield text[position:start], True
        yield text[start:end], False
        position = end
    yield text[position:], True


def _layout_in(text: str, encoded: Encoded) -> list[tuple[int, int]]:
    """Return the spans of the layout that parts sentences. A BREAK counts as a line's end."""
    if encoded.marks:
        text = _CODE.sub(lambda code: "\n" if encoded.mark(code[0]).kind == BREAK else code[0], text)
    gaps = [gap.span() for gap in _GAP.finditer(text)]
    kept = [match.span() for match in KEPT.finditer(text)] if gaps and len(text) < 10_000 else []
    return [(start, end) for start, end in gaps if not any(low < start and end < high for low, high in kept)]


def has_plurals(text: str) -> bool:
    """Return whether a text is an ICU message with branches, in which # stands for a number."""
    return bool(_ICU_START.search(text))


def parts_of(encoded: Encoded, language: str | None, natural: bool = True) -> list[tuple[str, bool]]:
    """Return each part, and whether it is a sentence. Text that is not `natural`, but tokenised, is cut at layout."""
    text = encoded.text
    if "\n" in text:
        text = _WRAP.sub(lambda wrap: encoded.code_for(wrap[0], POINT), text)
    syntax = [match.span() for match in _ICU.finditer(text) if match["syntax"]] if has_plurals(text) else []
    parts: list[tuple[str, bool]] = []
    for branch, is_text in _between(text, syntax):
        if not is_text:
            parts.append((branch, False))
            continue
        for line, is_line in _between(branch, _layout_in(branch, encoded)):
            if is_line and natural:
                parts += _sentences(line, language)
            else:
                parts.append((line, is_line))
    return [(part, is_sentence) for part, is_sentence in parts if part or not is_sentence]
