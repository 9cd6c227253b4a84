"""Cutting a text into sentences, and the layout between them that stays as it is."""

import itertools
from collections.abc import Iterator

import regex

from foldwise.text.markup import BREAK, CODE, POINT, Encoded
from foldwise.text.tokenizer import EMOJI, tokenize
from foldwise.text.verbatim import DOUBLE_QUOTES, PLACEHOLDER, kept_in

# A line that was only wrapped goes on in lower case. Any other line break, tab or wide gap parts two sentences.
_WRAP = regex.compile(r"(?<=[\p{L}\p{N},;)\]])[ ]?\r?\n[ \t]*(?=\p{Ll})")
_LAYOUT = r"\s*[\n\r\t\v\f\x85\u2028\u2029]\s*|(?<![\p{Ll},]) {2,}|  +(?![\p{Ll} ])| {3,}"
_BULLET = r"(?:[*•·–-] +(?=\S))?"
_GAP = regex.compile(rf"^(?:\s++{_BULLET}|[*•·–-] +)|(?<!\s)(?:\s++\Z|(?:{_LAYOUT}){_BULLET})")
_EMOJIS = rf"(?:(?:{EMOJI}) ?){{1,32}}"
_AT_AN_EDGE = regex.compile(rf"^{_EMOJIS}|(?<=[.!?…] ?)(?<! ) ?{_EMOJIS}\Z", regex.V1)
# The branches of a plural in Symfony, Laravel or vue-i18n, each perhaps after the numbers that it is for.
_NUMBERS = r"(?:\{[\d, ]{1,32}\}|[\[\]][-+\w*]{1,8}, ?[-+\w*]{1,8}[\[\]]) ?"
_BAR = regex.compile(rf"^{_NUMBERS}(?=[^|]{{1,2000}}\|)|(?<![|\s]) ?\|(?!\|) ?(?:{_NUMBERS})?")
_CODE = regex.compile(CODE)
_SELECTOR = r"\s*(?:=\d+|[\w-]+)\s*\{"
_ICU_START = regex.compile(rf"\{{\s*\w+\s*,\s*(?:plural|select|selectordinal)\s*,(?:\s*offset:\s*\d+)?{_SELECTOR}")
_ICU = regex.compile(rf"(?P<syntax>{_ICU_START.pattern}|\}}{_SELECTOR}|\}}\s*\}})|{PLACEHOLDER.pattern}")
_END = regex.compile(
    rf"""(?<![.!?…。！？।؟])(?:[.!?…।؟]++(?:["'”’»«)\]]|{CODE})*+(?P<gap> (?:{_EMOJIS})?)"""
    rf"""(?=(?:["'“‘„«»(¿¡]|{CODE})*+[\p{{Lu}}\p{{Lo}}])"""
    r"|[。！？]++[」』）”]*+(?P<gap> ?)(?=.))",
    regex.V1,
)
_OPENING = regex.compile(r"[(\[（]")
_CLOSING = regex.compile(r"[)\]）]")
_QUOTE = regex.compile(f"[{DOUBLE_QUOTES}]")
MOST_MARKS = 100  # in a sentence. Placing each takes time in proportion to the others.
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
    kept = [match.span() for match in kept_in(text)] if gaps and len(text) < 10_000 else []
    return [(start, end) for start, end in gaps if not any(low < start and end < high for low, high in kept)]


def _bars_in(text: str) -> list[tuple[int, int]]:
    """Return the spans of what parts branches. A bar within brackets, or between two words alone, offers a choice."""
    bars = [bar.span() for bar in _BAR.finditer(text)]
    branches = [branch for branch, is_text in _between(text, bars) if is_text]
    if any(map(_is_open, branches)) or any("`" in branch for branch in branches):
        return []
    is_spelt_out = any(end - start > 1 for start, end in bars)
    stems = [{word[:4] for word in branch.lower().split() if len(word) > 3} for branch in branches]
    share_a_word = any(one & other for one, other in itertools.pairwise(stems))
    return bars if is_spelt_out or share_a_word or PLACEHOLDER.search(branches[-1]) else []


def _syntax_in(text: str) -> list[tuple[int, int]]:
    if has_plurals(text):
        return [match.span() for match in _ICU.finditer(text) if match["syntax"]]
    return _bars_in(text) if "|" in text else []


def _with_few_marks(sentence: str) -> Iterator[tuple[str, bool]]:
    """Cut a sentence that has too many marks, at a space if there is one near."""
    start = 0
    for mark in itertools.islice(_CODE.finditer(sentence), MOST_MARKS, None, MOST_MARKS):
        space = sentence.rfind(" ", max(start + 1, mark.start() - 200), mark.start())
        cut = mark.start() if space < 0 else space
        yield from ((sentence[start:cut], True), (" " * (space >= 0), False))
        start = cut + (space >= 0)
    yield sentence[start:], True


def _line_parts(line: str, language: str | None, natural: bool) -> Iterator[tuple[str, bool]]:
    emojis = [] if line.isascii() or not natural else [found.span() for found in _AT_AN_EDGE.finditer(line)]
    for words, is_text in _between(line, emojis):
        for part, is_sentence in _sentences(words, language) if is_text and natural else [(words, is_text)]:
            yield from _with_few_marks(part) if is_sentence and len(part) > MOST_MARKS else [(part, is_sentence)]


def has_plurals(text: str) -> bool:
    """Return whether a text is an ICU message with branches, in which # stands for a number."""
    return bool(_ICU_START.search(text))


def parts_of(encoded: Encoded, language: str | None, natural: bool = True) -> list[tuple[str, bool]]:
    """Return each part, and whether it is a sentence. Text that is not `natural`, but tokenised, is cut at layout."""
    text = encoded.text
    if "\n" in text:
        text = _WRAP.sub(lambda wrap: encoded.code_for(wrap[0], POINT), text)
    parts: list[tuple[str, bool]] = []
    for branch, is_text in _between(text, _syntax_in(text)):
        if not is_text:
            parts.append((branch, False))
            continue
        for line, is_line in _between(branch, _layout_in(branch, encoded)):
            parts += _line_parts(line, language, natural) if is_line else [(line, False)]
    return [(part, is_sentence) for part, is_sentence in parts if part or not is_sentence]
