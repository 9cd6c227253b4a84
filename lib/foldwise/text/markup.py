"""Setting aside what is not words: tags, menu keys, direction marks and line breaks.

`encode` puts one private character in the place of each, so that a text can be cut anywhere and still be restored.
`plain` then takes those characters out of a sentence, and remembers where they stood.
"""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import regex

from foldwise.text.light_markup import CODE_SPAN, MAY_HAVE_CODE, MAY_HAVE_PAIRS, PAIRS
from foldwise.text.segments import SourceText
from foldwise.text.settings import TokenizerName
from foldwise.text.tokenizer import spaced_tokens
from foldwise.text.verbatim import ELEMENT_SIGN, LETTER, UNSPACED, kept_in

# A POINT parts two words, as <img> does, and a BREAK two sentences. A SILENT mark parts nothing. A WORD is code,
# which stays in the sentence as a placeholder.
OPEN, CLOSE, POINT, BREAK, SILENT, KEY, WORD = range(7)
FIRST_CODE = 0x100000  # the private character of a text's first mark
CODES = 0xFFFE  # how many of them there are
CODE = r"[\U00100000-\U0010fffd]"
_VALUE = r"""(?:"[^"]{0,4096}"|'[^']{0,4096}'|[^\s"'<>]{1,4096}?)"""
TAG = regex.compile(
    rf"<(/?)([A-Za-z0-9{ELEMENT_SIGN}][\w:.-]{{0,63}})((?:\s+[\w:.@-]{{1,64}}(?:\s*=\s*{_VALUE})?){{0,64}})\s*(/?)>"
    r"|<!--.{0,4096}?-->|<\?\w[^<>]{0,4096}\?>",
    regex.DOTALL,
)
END_SLASH, NAME, ATTRIBUTES, EMPTY_SLASH = range(1, 5)  # the groups of TAG. The slashes are those of </b> and <br/>.
DEEPEST_NESTING = 200  # a closing tag looks through so many open ones for its partner
LONGEST_WITH_KEY = 400  # characters. A longer text is no menu item.
_MARK = regex.compile(
    rf"{TAG.pattern}|[\u200e\u200f\u061c\u202a-\u202e\u2066-\u2069]|\x1b\[[\d;]{{0,16}}m|{CODE}", regex.DOTALL
)
_STANDS_ALONE = {"br", "hr", "p", "li", "img", "wbr"}  # any other lone <name> is a word, as in "open <file>"
_BLOCKS = {"p", "div", "li", "td", "th", "tr", "dt", "dd", "title", "h1", "h2", "h3", "h4", "h5", "h6"}
_LINE_BREAK = regex.compile(rf"(?:{ELEMENT_SIGN}\d+)?br")
_KEY = regex.compile(rf"(?<![&_~])(?:[(（][&_~][A-Za-z0-9][)）]|[&~](?=\p{{L}})|_(?={LETTER})(?!_))", regex.V1)
_WORD = regex.compile(r"[\w&~]*")
_WORD_BEFORE = regex.compile(r"(?r)[\w&~]*")
_CODE = regex.compile(CODE)
_STAND_IN = regex.compile(rf"\{{{ELEMENT_SIGN}[a-f]\w{{9}}\}}")
_ZERO_WIDTH = regex.compile(rf"[\u2060\ufeff]|(?<![{UNSPACED}])\u200b(?![{UNSPACED}])")


class Mark(NamedTuple):
    text: str
    kind: int
    partner: int = -1  # of an OPEN or CLOSE mark: the other's number

    @property
    def is_note(self) -> bool:
        """Whether it is a footnote's mark or the like, which follows the word that it is attached to."""
        return self.text.endswith("note/>") and ELEMENT_SIGN in self.text

    @property
    def stand_in(self) -> str:
        """The placeholder for a WORD. The same code gets the same one on both sides of a pair."""
        return f"{{{ELEMENT_SIGN}c{hashlib.sha256(self.text.encode(errors='replace')).hexdigest()[:9]}}}"


class Encoded(NamedTuple):
    text: str
    marks: list[Mark]
    code_of: Mapping[str, str] = {}  # the text of each WORD, by its stand-in

    def with_code(self, words: str) -> str:
        return _STAND_IN.sub(lambda found: self.code_of.get(found[0], found[0]), words) if self.code_of else words

    def restored(self, part: str) -> str:
        return _CODE.sub(lambda code: self.mark(code[0]).text, part) if self.marks else part

    def mark(self, code: str) -> Mark:
        number = ord(code) - FIRST_CODE
        return self.marks[number] if number < len(self.marks) else Mark(code, POINT)

    def code_for(self, text: str, kind: int) -> str:
        """Add a mark, and return the character that stands for it."""
        if len(self.marks) == CODES:
            return text
        self.marks.append(Mark(text, kind))
        return chr(FIRST_CODE + len(self.marks) - 1)


def partners(tags: list[regex.Match[str]]) -> dict[int, int]:
    """Return which tags close which, in both directions. Pairs never cross."""
    partner_of: dict[int, int] = {}
    opened: list[int] = []
    for number, tag in enumerate(tags):
        if tag[END_SLASH]:
            for depth in reversed(range(max(len(opened) - DEEPEST_NESTING, 0), len(opened))):
                opening = opened[depth]
                if tags[opening][NAME].lower() == tag[NAME].lower():
                    partner_of[number] = opening
                    partner_of[opening] = number
                    del opened[depth:]
                    break
        elif tag[NAME] and not tag[EMPTY_SLASH]:
            opened.append(number)
    return partner_of


def may_be_a_word(tag: regex.Match[str]) -> bool:
    """Return whether a tag is no more than a word in angle brackets, unless another closes it."""
    if not tag[NAME] or tag[END_SLASH] or tag[EMPTY_SLASH]:
        return False
    return "=" not in tag[ATTRIBUTES] and tag[NAME].lower() not in _STANDS_ALONE


def _lone_kind(tag: regex.Match[str], text: str) -> int:
    """Return a mark's kind, as if it had no partner."""
    name = (tag[NAME] or "").lower()
    next_character = text[tag.end() : tag.end() + 40].lstrip()[:1]
    if name in _BLOCKS or (_LINE_BREAK.fullmatch(name) and not next_character.islower()):
        return BREAK
    return POINT if tag[0].startswith("<") or _CODE.match(tag[0]) else SILENT


def _with_code(text: str, protected: Sequence[str]) -> tuple[str, list[Mark]]:
    """Put a stand-in in the place of each stretch of code, so that no markup is found within it."""
    marks = []

    def stand_in(code: regex.Match[str]) -> str:
        marks.append(Mark(code[0], WORD))
        return marks[-1].stand_in

    if protected:
        text = regex.sub("|".join(map(regex.escape, sorted(protected, key=len, reverse=True))), stand_in, text)
    return CODE_SPAN.sub(stand_in, text) if MAY_HAVE_CODE.search(text) else text, marks


def _with_pairs(encoded: Encoded, pattern: regex.Pattern[str]) -> Encoded:
    """Encode the pairs that a pattern finds, unless they cross another pair or lie within an address or the like."""
    kept = None

    def is_free(pair: regex.Match[str]) -> bool:
        nonlocal kept
        inside = {ord(code) - FIRST_CODE for code in _CODE.findall(pair[0])}
        marks = [encoded.mark(chr(FIRST_CODE + number)) for number in inside]
        if any(mark.kind == BREAK or (mark.partner >= 0 and mark.partner not in inside) for mark in marks):
            return False
        if _CODE.search(pair["open"] + pair["close"]) or len(encoded.marks) + 2 > CODES:
            return False
        if kept is None:
            kept = {place for found in kept_in(encoded.text) for place in range(found.start() + 1, found.end())}
        return pair.start() not in kept and (pair.start("close") not in kept or pair["close"][0] not in "*~")

    def as_codes(pair: regex.Match[str]) -> str:
        if not is_free(pair):
            return pair[0]
        number = len(encoded.marks)
        opening, closing = (encoded.with_code(pair[side]) for side in ("open", "close"))
        encoded.marks.extend([Mark(opening, OPEN, number + 1), Mark(closing, CLOSE, number)])
        return (
            chr(FIRST_CODE + number)
            + pair.string[pair.end("open") : pair.start("close")]
            + chr(FIRST_CODE + number + 1)
        )

    return encoded._replace(text=pattern.sub(as_codes, encoded.text))


def _with_tags(text: str) -> Encoded:
    """Encode the tags, and the marks that are single characters."""
    tags = list(_MARK.finditer(text))
    partner_of = partners(tags)
    encoded = Encoded("", [])
    mark_of = {}  # by the tag's number
    parts = []
    position = 0
    for number, tag in enumerate(tags[:CODES]):
        if may_be_a_word(tag) and number not in partner_of:
            continue
        mark_of[number] = len(encoded.marks)
        parts.append(text[position : tag.start()])
        parts.append(encoded.code_for(tag[0], _lone_kind(tag, text)))
        position = tag.end()
    parts.append(text[position:])
    for number, partner in partner_of.items():
        if number in mark_of and partner in mark_of and tags[number][NAME].lower() not in _BLOCKS:
            kind = OPEN if number < partner else CLOSE
            encoded.marks[mark_of[number]] = Mark(tags[number][0], kind, mark_of[partner])
    return encoded._replace(text="".join(parts))


def _is_key(text: str, sign: regex.Match[str], is_word: Callable[[str, str], bool]) -> bool:
    if len(sign[0]) > 1:  # a key in brackets, such as (&F)
        return True
    before = _WORD_BEFORE.match(text, 0, sign.start())[0]
    after = _WORD.match(text, sign.end())[0]
    written = before + sign[0] + after
    word = before + after
    if regex.search(r"[&_~]", word):
        return False
    for kept in kept_in(text):
        if kept.start() <= sign.start() < kept.end() and kept[0] != written:
            return False
    if not before:
        return True
    if sign[0] == "&":
        return not word.isupper() or (is_word(written, word) and len(word) > 3)
    return is_word(written, word)


def _without_keys(text: str, protected: Sequence[str]) -> Encoded:
    text, code = _with_code(text, protected)
    encoded = _with_tags(text) if _MARK.search(text) else Encoded(text, [])
    if code:
        encoded = encoded._replace(code_of={mark.stand_in: mark.text for mark in code})
        encoded.marks[:] = [mark._replace(text=encoded.with_code(mark.text)) for mark in encoded.marks]
    if MAY_HAVE_PAIRS.search(encoded.text):
        encoded = functools.reduce(_with_pairs, PAIRS, encoded)
    if not code:
        return encoded
    as_codes = _STAND_IN.sub(lambda found: encoded.code_for(encoded.with_code(found[0]), WORD), encoded.text)
    return encoded._replace(text=as_codes)


def encode(text: str, is_word: Callable[[str, str], bool]) -> Encoded:
    """Put a private character in the place of each mark.

    `is_word("Res_ume", "Resume")` says whether a sign inside a word is a menu key, or part of an identifier.
    """
    facts = SourceText.facts_of(text)
    encoded = _without_keys(text, facts.protected)
    text = encoded.text
    if facts.is_prose or len(text) > LONGEST_WITH_KEY or not _KEY.search(text):
        return encoded
    keys = [sign for sign in _KEY.finditer(text) if _is_key(text, sign, is_word)]
    if len(keys) != 1:
        return encoded
    (key,) = keys
    return encoded._replace(text=text[: key.start()] + encoded.code_for(key[0], KEY) + text[key.end() :])


class Place(NamedTuple):
    """Where a mark stood."""

    number: int
    offset: int  # in the plain text
    space_before: bool
    space_after: bool


def plain(sentence: str, encoded: Encoded) -> tuple[str, list[Place]]:
    """Take out a sentence's marks, and the characters of no width that would only break words apart."""
    if not sentence.isascii():
        sentence = _ZERO_WIDTH.sub("\xad", sentence)
    if not encoded.marks:
        return sentence, []
    text = ""
    places = []
    position = 0
    for code in _CODE.finditer(sentence):
        start, end = code.span()
        text += sentence[position:start]
        position = end
        if encoded.mark(code[0]).kind == WORD:
            text += encoded.mark(code[0]).stand_in
            continue
        previous = sentence[start - 1 : start]
        following = sentence[end : end + 1]
        places.append(Place(ord(code[0]) - FIRST_CODE, len(text), previous.isspace(), following.isspace()))
        kind = encoded.mark(code[0]).kind
        pairs_meet = kind == CLOSE and _CODE.match(following) and encoded.mark(following).kind == OPEN
        starts_word = kind in (OPEN, CLOSE) and text[-1:].islower() and following.isupper()
        if kind in (POINT, BREAK) or pairs_meet or starts_word:
            text += " "
    return text + sentence[position:], places


def words_alone(text: str, translation: str = "") -> str:
    """Take out a training text's markup. A word with a sign inside is an identifier if the other side has it too."""

    def is_word(written: str, _: str) -> bool:
        if translation:
            return written not in translation
        return bool(regex.fullmatch(r"\p{Lu}[\p{Ll}_]+", written))

    encoded = encode(text, is_word)
    words, _ = plain(encoded.text, encoded)
    return words


def word_tokens(text: str, tokenizer: TokenizerName, language: str | None, translation: str = "") -> list[str]:
    """Return the tokens that training makes of a text."""
    return spaced_tokens(text if tokenizer == "none" else words_alone(text, translation), tokenizer, language)[0]
