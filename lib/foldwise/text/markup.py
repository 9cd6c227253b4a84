"""Setting aside what is not words: tags, menu keys, direction marks and line breaks.

`encode` puts one private character in the place of each, so that a text can be cut anywhere and still be restored.
`plain` then takes those characters out of a sentence, and remembers where they stood.
"""

from collections.abc import Callable
from typing import NamedTuple

import regex

from foldwise.text.settings import TokenizerName
from foldwise.text.tokenizer import spaced_tokens
from foldwise.text.verbatim import KEPT, LETTER, OWN, UNSPACED

# A POINT parts two words, as <img> does, and a BREAK two sentences. A SILENT mark parts nothing.
OPEN, CLOSE, POINT, BREAK, SILENT, KEY = range(6)
FIRST_CODE, CODES = 0x100000, 0xFFFE
CODE = r"[\U00100000-\U0010fffd]"
_VALUE = r"""(?:"[^"]{0,4096}"|'[^']{0,4096}'|[^\s"'<>]{1,4096}?)"""
TAG = regex.compile(
    rf"<(/?)([A-Za-z0-9{OWN}][\w:.-]{{0,63}})((?:\s+[\w:.@-]{{1,64}}(?:\s*=\s*{_VALUE})?){{0,64}})\s*(/?)>"
    r"|<!--.{0,4096}?-->|<\?\w[^<>]{0,4096}\?>",
    regex.DOTALL,
)
_MARK = regex.compile(
    rf"{TAG.pattern}|[\u200e\u200f\u061c\u202a-\u202e\u2066-\u2069]|\x1b\[[\d;]{{0,16}}m|{CODE}", regex.DOTALL
)
_STANDS_ALONE = {"br", "hr", "p", "li", "img", "wbr"}  # any other lone <name> is a word, as in "open <file>"
_BLOCKS = {"p", "div", "li", "td", "th", "tr", "dt", "dd", "title", "h1", "h2", "h3", "h4", "h5", "h6"}
_LINE_BREAK = regex.compile(rf"(?:{OWN}\d+)?br")
_KEY = regex.compile(rf"(?<![&_~])(?:[(（][&_~][A-Za-z0-9][)）]|[&~](?=\p{{L}})|_(?={LETTER})(?!_))", regex.V1)
_WORD = regex.compile(r"[\w&~]*")
_WORD_BEFORE = regex.compile(r"(?r)[\w&~]*")
_CODE = regex.compile(CODE)
_ZERO_WIDTH = regex.compile(rf"[\u2060\ufeff]|(?<![{UNSPACED}])\u200b(?![{UNSPACED}])")


class Mark(NamedTuple):
    text: str
    kind: int
    partner: int = -1  # of an OPEN or CLOSE mark: the other's number


class Encoded(NamedTuple):
    text: str
    marks: list[Mark]

    def restored(self, part: str) -> str:
        return _CODE.sub(lambda code: self.mark(code[0]).text, part) if self.marks else part

    def mark(self, code: str) -> Mark:
        number = ord(code) - FIRST_CODE
        return self.marks[number] if number < len(self.marks) else Mark(code, POINT)

    def code_for(self, text: str, kind: int) -> str:
        """Add a mark."""
        if len(self.marks) == CODES:
            return text
        self.marks.append(Mark(text, kind))
        return chr(FIRST_CODE + len(self.marks) - 1)


def partners(tags: list[regex.Match[str]]) -> dict[int, int]:
    """Which tags close which, in both directions. Pairs never cross."""
    found: dict[int, int] = {}
    opened: list[int] = []
    for number, tag in enumerate(tags):
        if tag[2] and not tag[1] and not tag[4]:
            opened.append(number)
        elif tag[1]:
            for depth in range(len(opened) - 1, max(len(opened) - 200, 0) - 1, -1):
                if tags[opened[depth]][2].lower() == tag[2].lower():
                    found[number], found[opened[depth]] = opened[depth], number
                    del opened[depth:]
                    break
    return found


def _with_tags(text: str) -> Encoded:
    tags, encoded, pieces, at = list(_MARK.finditer(text)), Encoded("", []), [], 0
    paired, numbers = partners(tags), {}
    for number, tag in enumerate(tags[:CODES]):
        is_bare = tag[2] and not (tag[1] or tag[4] or "=" in tag[3] or tag[2].lower() in _STANDS_ALONE)
        if is_bare and number not in paired:
            continue
        kind = POINT if tag[0][0] == "<" or _CODE.match(tag[0]) else SILENT
        name, follower = (tag[2] or "").lower(), text[tag.end() : tag.end() + 40].lstrip()[:1]
        if name in _BLOCKS or (_LINE_BREAK.fullmatch(name) and not follower.islower()):
            kind = BREAK
        numbers[number] = len(encoded.marks)
        pieces += [text[at : tag.start()], encoded.code_for(tag[0], kind)]
        at = tag.end()
    for number, other in paired.items():
        if number in numbers and other in numbers and tags[number][2].lower() not in _BLOCKS:
            encoded.marks[numbers[number]] = Mark(tags[number][0], OPEN if number < other else CLOSE, numbers[other])
    return encoded._replace(text="".join([*pieces, text[at:]]))


def _is_key(text: str, found: regex.Match[str], is_word: Callable[[str, str], bool]) -> bool:
    before, after = _WORD_BEFORE.match(text, 0, found.start())[0], _WORD.match(text, found.end())[0]
    if len(found[0]) > 1:
        return True
    if regex.search(r"[&_~]", before + after):
        return False
    inside = (own for own in KEPT.finditer(text) if own.start() <= found.start() < own.end())
    if any(own[0] != before + found[0] + after for own in inside):
        return False
    if not before:
        return True
    if found[0] == "&":
        return not (before + after).isupper() or (
            is_word(before + found[0] + after, before + after) and len(before + after) > 3
        )
    return is_word(before + found[0] + after, before + after)


def encode(text: str, is_word: Callable[[str, str], bool]) -> Encoded:
    """`is_word("Res_ume", "Resume")` says whether a mark inside a word is a menu key, or part of an identifier."""
    encoded = _with_tags(text) if _MARK.search(text) else Encoded(text, [])
    text = encoded.text
    if len(text) > 400 or not _KEY.search(text):
        return encoded
    keys = [found for found in _KEY.finditer(text) if _is_key(text, found, is_word)]
    if len(keys) != 1:
        return encoded
    return encoded._replace(text=text[: keys[0].start()] + encoded.code_for(keys[0][0], KEY) + text[keys[0].end() :])


class Place(NamedTuple):
    """Where a mark stood."""

    number: int
    offset: int  # in the plain text
    space_before: bool
    space_after: bool


def plain(sentence: str, encoded: Encoded) -> tuple[str, list[Place]]:
    """Without its marks, and without characters of no width that would only break words apart."""
    sentence = sentence if sentence.isascii() else _ZERO_WIDTH.sub("\xad", sentence)
    text, places, at = "", [], 0
    for code in _CODE.finditer(sentence) if encoded.marks else ():
        start, end = code.span()
        text, at, kind = text + sentence[at:start], end, encoded.mark(code[0]).kind
        spaces = sentence[start - 1 : start].isspace(), sentence[end : end + 1].isspace()
        places.append(Place(ord(code[0]) - FIRST_CODE, len(text), *spaces))
        follower = sentence[end : end + 1]
        meet = kind == CLOSE and _CODE.match(follower) and encoded.mark(follower).kind == OPEN
        new_word = kind in (OPEN, CLOSE) and text[-1:].islower() and follower.isupper()
        text += " " * bool(kind in (POINT, BREAK) or meet or new_word)
    return text + sentence[at:], places


def words_alone(text: str, translation: str = "") -> str:
    """A training text without its markup. A word with a mark inside is an identifier if the other side has it too."""
    encoded = encode(
        text,
        lambda written, _: (
            written not in translation and bool(translation or regex.fullmatch(r"\p{Lu}[\p{Ll}_]+", written))
        ),
    )
    return plain(encoded.text, encoded)[0]


def word_tokens(text: str, tokenizer: TokenizerName, language: str | None, translation: str = "") -> list[str]:
    """The tokens that training makes of a text."""
    return spaced_tokens(text if tokenizer == "none" else words_alone(text, translation), tokenizer, language)[0]
