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


@dataclass
class Field:
    start: int  # of its keyword
    end: int  # of its last string
    strings: list[str] = field(default_factory=list)
    text: str = ""


@dataclass
class Entry:
    start: int  # of its first comment or keyword
    line: int = 0  # of its first keyword
    comments: list[re.Match[str]] = field(default_factory=list)
    fields: dict[str, Field] = field(default_factory=dict)  # by keyword, such as "msgstr[1]"
    obsolete: bool = False

    def get(self, keyword: str) -> str:
        return self.fields[keyword].text if keyword in self.fields else ""

    @property
    def flags(self) -> list[str]:
        return [flag.strip() for own in self.comments if own[0].startswith("#,") for flag in own[0][2:].split(",")]

    @property
    def translations(self) -> list[Field]:
        return [own for keyword, own in self.fields.items() if keyword.startswith("msgstr")]

    @property
    def is_header(self) -> bool:
        return not (self.get("msgid") or "msgctxt" in self.fields or self.obsolete)


def quoted(text: str) -> str:
    return '"' + text.translate(_ESCAPED) + '"'


def _unescaped(text: str, charset: str) -> str:
    """Octal and hexadecimal escapes are bytes of the catalog's encoding."""

    def meaning(escape: re.Match[str]) -> str:
        if escape[1]:
            return _LETTERS.get(escape[1], escape[0])
        numbers = [int(own[1:], 16) if own[0] == "x" else int(own, 8) for own in escape[0].split("\\") if own.strip()]
        return bytes(number & 255 for number in numbers).decode(charset, "replace")

    return _ESCAPE.sub(meaning, text) if "\\" in text else text


def entries_of(text: str, name: str, charset: str) -> Iterator[Entry]:
    entry, current, line, counted, obsolete_until = None, None, 1, 0, -1

    def invalid(at: int, cause: str) -> InputError:
        where = f"{name}, line {text.count(chr(10), 0, at) + 1:,}"
        return InputError(f"{where}: this is not valid gettext syntax ({cause}). `msgfmt --check` will say more.")

    def finished(entry: Entry) -> Entry:
        if "msgid" not in entry.fields or not entry.translations:
            raise invalid(entry.start, "an entry needs a msgid and a msgstr")
        for keyword, own in entry.fields.items():
            if not own.strings:
                raise invalid(own.start, f"{keyword} has no string")
            own.text = _unescaped("".join(own.strings), charset)
        return entry

    for token in _TOKEN.finditer(text):
        kind, start, keyword = token.lastgroup, token.start(), "".join(token[0].split()) if token["keyword"] else ""
        if token[0] == "#~":
            obsolete_until = text.find("\n", start) % (len(text) + 1)
        if kind == "space" or (start < obsolete_until and (kind == "other" or (kind == "string" and not current))):
            continue
        if kind == "other" or (kind == "string" and not current):
            raise invalid(start, "a string is not closed" if token[0] == '"' else "this belongs to no keyword")
        if kind == "string" and current:
            current.strings.append(token[0][1:-1])
            current.end = token.end()
            continue
        if entry and entry.translations and not keyword.startswith("msgstr"):
            yield finished(entry)
            entry = None
        entry, current = entry or Entry(start), Field(start, token.end()) if keyword else None
        if kind == "comment":
            entry.comments.append(token)
        elif keyword in entry.fields:
            raise invalid(start, f"the entry before this {keyword} is not finished")
        elif current and keyword != "domain":
            line, counted = line + text.count("\n", counted, start), start
            entry.fields[keyword], entry.line, entry.obsolete = current, entry.line or line, start < obsolete_until
    if entry and entry.fields and (entry.translations or not entry.obsolete):
        yield finished(entry)


def header_fields(text: str) -> dict[str, str]:
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in text.split("\n"))}


def plural_rule(declared: str) -> tuple[int, Callable[[int], int]] | None:
    """From a Plural-Forms header: the number of forms, and the function that picks one. None if it is not valid."""
    found = re.search(r"nplurals\s*=\s*(\d{1,2})\s*;\s*plural\s*=([^;]+)", declared)
    try:
        rule = gettext.c2py(found[2].strip()) if found else None
        return (
            (int(found[1]), rule) if found and rule and all(0 <= rule(n) < int(found[1]) for n in range(200)) else None
        )
    except (ValueError, ZeroDivisionError, SyntaxError):
        return None
