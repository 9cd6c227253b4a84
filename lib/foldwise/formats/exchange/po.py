"""The syntax of gettext's po files, read as msgfmt reads it. Each entry knows where its parts lie in the text."""

import gettext
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from foldwise.errors import InputError

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#~(?!\|))|(?P<comment>\#[^\r\n]*)|(?P<string>"(?:[^"\\\n]|\\[\s\S])*+")"""
    r"|(?P<keyword>msgctxt|msgid_plural|msgid|msgstr(?:\s*\[\s*\d{1,3}\s*\])?|domain)|(?P<other>.)"
)
_ESCAPE = re.compile(r"(?:\\[0-7]{1,3}|\\x[0-9A-Fa-f]+)+|\\\r?\n|\\(.)")
_LETTERS = dict(zip('abfnrtv\\"', '\a\b\f\n\r\t\v\\"', strict=True))
_ESCAPED = {ord(meaning): "\\" + letter for letter, meaning in _LETTERS.items()}
MANY = 5  # a number that takes a language's general plural
# For a catalog without a valid Plural-Forms header: two forms, as in English.
DEFAULT_PLURAL_RULE: tuple[int, Callable[[int], int]] = (2, lambda number: int(number != 1))


@dataclass
class PoField:
    start: int  # of its keyword
    end: int  # of its last string
    strings: list[str] = field(default_factory=list)
    text: str = ""


@dataclass
class PoEntry:
    start: int  # of its first comment or keyword
    line: int = 0  # of its first keyword
    comments: list[re.Match[str]] = field(default_factory=list)
    fields: dict[str, PoField] = field(default_factory=dict)  # by keyword, such as "msgstr[1]"
    obsolete: bool = False

    def get(self, keyword: str) -> str:
        return self.fields[keyword].text if keyword in self.fields else ""

    @property
    def flags(self) -> list[str]:
        flags = []
        for comment in self.comments:
            if comment[0].startswith("#,"):
                flags += [flag.strip() for flag in comment[0].removeprefix("#,").split(",")]
        return flags

    @property
    def translations(self) -> list[PoField]:
        return [value for keyword, value in self.fields.items() if keyword.startswith("msgstr")]

    @property
    def is_header(self) -> bool:
        return not (self.get("msgid") or "msgctxt" in self.fields or self.obsolete)


def quoted(text: str) -> str:
    return '"' + text.translate(_ESCAPED) + '"'


def _unescaped(text: str, charset: str) -> str:
    """Return the text that a string spells. Octal and hexadecimal escapes are bytes of the catalog's encoding."""

    def meaning(escape: re.Match[str]) -> str:
        if escape[1]:
            return _LETTERS.get(escape[1], escape[0])
        codes = [code for code in escape[0].split("\\") if code.strip()]
        numbers = [int(code[1:], 16) if code[0] == "x" else int(code, 8) for code in codes]
        return bytes(number & 255 for number in numbers).decode(charset, "replace")

    return _ESCAPE.sub(meaning, text) if "\\" in text else text


def entries_of(text: str, name: str, charset: str) -> Iterator[PoEntry]:
    entry: PoEntry | None = None
    current: PoField | None = None  # the field to which the next string belongs
    line = 1
    counted_until = 0  # the position up to which `line` has counted
    obsolete_until = -1  # the end of the last line that started with `#~`

    def invalid(position: int, cause: str) -> InputError:
        line_number = text.count("\n", 0, position) + 1
        where = f"{name}, line {line_number:,}"
        return InputError(f"{where}: this is not valid gettext syntax ({cause}). `msgfmt --check` will say more.")

    def finished(entry: PoEntry) -> PoEntry:
        if "msgid" not in entry.fields or not entry.translations:
            raise invalid(entry.start, "an entry needs a msgid and a msgstr")
        for keyword, value in entry.fields.items():
            if not value.strings:
                raise invalid(value.start, f"{keyword} has no string")
            value.text = _unescaped("".join(value.strings), charset)
        return entry

    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        start = token.start()
        keyword = "".join(token[0].split()) if token["keyword"] else ""
        if token[0] == "#~":
            line_end = text.find("\n", start)
            obsolete_until = line_end if line_end >= 0 else len(text)
        is_obsolete = start < obsolete_until
        is_stray = kind == "other" or (kind == "string" and not current)
        if kind == "space" or (is_stray and is_obsolete):
            continue
        if is_stray:
            raise invalid(start, "a string is not closed" if token[0] == '"' else "this belongs to no keyword")
        if kind == "string" and current:
            current.strings.append(token[0][1:-1])
            current.end = token.end()
            continue
        if entry and entry.translations and not keyword.startswith("msgstr"):
            yield finished(entry)
            entry = None
        entry = entry or PoEntry(start)
        current = PoField(start, token.end()) if keyword else None
        if kind == "comment":
            entry.comments.append(token)
        elif keyword in entry.fields:
            raise invalid(start, f"the entry before this {keyword} is not finished")
        elif current and keyword != "domain":
            line += text.count("\n", counted_until, start)
            counted_until = start
            entry.fields[keyword] = current
            entry.line = entry.line or line
            entry.obsolete = is_obsolete
    if entry and entry.fields and (entry.translations or not entry.obsolete):
        yield finished(entry)


def header_fields(text: str) -> dict[str, str]:
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in text.split("\n"))}


def plural_rule(declared: str) -> tuple[int, Callable[[int], int]] | None:
    """Return a Plural-Forms header's number of forms and the function that picks one, or None if it is not valid."""
    match = re.search(r"nplurals\s*=\s*(\d{1,2})\s*;\s*plural\s*=([^;]+)", declared)
    if not match:
        return None
    count = int(match[1])
    try:
        form_for = gettext.c2py(match[2].strip())
        is_valid = all(0 <= form_for(number) < count for number in range(200))
    except (ValueError, ZeroDivisionError, SyntaxError):
        return None
    return (count, form_for) if is_valid else None
