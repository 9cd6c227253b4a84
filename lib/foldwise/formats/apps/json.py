"""JSON as apps keep their strings in it: nested or flat, i18next's, Flutter's ARB, and browser extensions'."""

import json
import re

from foldwise.formats.apps.entries import (
    MAX_DEPTH,
    Entry,
    Parsing,
    Value,
    mark_language_key,
    mark_plural_forms,
    string_value,
)
from foldwise.formats.common.chunks import replacement

LOCALE_KEYS = {"@@locale", "@locale"}
# Where a message is an object, the key of its text, with those that may stand beside it and are not shown.
MESSAGES = {
    "message": {"description", "placeholders"},
    "defaultMessage": {"description", "id"},
    "other": {"description", "hash", "id"},
}
_DECODER = json.JSONDecoder(strict=False, parse_int=str, parse_float=str)
_BETWEEN = re.compile(r"[\s:,]*")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def _silence(entry: Entry) -> None:
    """Keep an entry, and all in it, as it is."""
    entry.value = None
    entry.children = []


class _Parser:
    """The standard library has accepted the text, and reads each value. This finds where they lie."""

    def __init__(self, text: str, parsing: Parsing) -> None:
        self._text = text
        self._parsing = parsing
        self._is_ascii = text.isascii() and bool(re.search(r"\\u(?!00[0-7])", text))

    def _written(self, translation: str) -> str:
        written = json.dumps(translation, ensure_ascii=self._is_ascii)
        return _SURROGATE.sub(lambda half: f"\\u{ord(half[0]):04x}", written)

    def _next(self, position: int) -> int:
        return _BETWEEN.match(self._text, position).end()  # type: ignore[union-attr]

    def entry(self, key: str, start: int, value_start: int, depth: int) -> Entry:
        text = self._text
        if depth > MAX_DEPTH:
            raise self._parsing.error(text, start, f"keys are nested more than {MAX_DEPTH} deep")
        if text[value_start] not in "{[":
            value, end = _DECODER.raw_decode(text, value_start)
            if text[value_start] != '"':
                return Entry(key, start, end, is_blank=value is None)
            if key in LOCALE_KEYS:
                language = json.dumps((self._parsing.target_lang or value).replace("-", "_"))
                return Entry(key, start, end, Value(lambda _: replacement(value_start, end, language), {}, {"": value}))
            return Entry(key, start, end, string_value(text, value_start, end, value, self._written, self._parsing))
        children: list[Entry] = []
        position = self._next(value_start + 1)
        while text[position] not in "}]":
            name, name_end = (
                _DECODER.raw_decode(text, position) if text[value_start] == "{" else (len(children), position)
            )
            child = self.entry(str(name), position, self._next(name_end), depth + 1)
            if child.key.startswith(("@", "$schema", "_comment", "//")) and child.key not in LOCALE_KEYS:
                _silence(child)
            children.append(child)
            position = self._next(child.end)
        mark_plural_forms(text, children)
        keys = {child.key for child in children if not child.form} | {"other" for child in children if child.form}
        for main, unshown in MESSAGES.items():
            if main in keys and keys - {main} <= unshown and depth == 1:
                for child in children:
                    if child.key in unshown:
                        _silence(child)
        return Entry(key, start, position + 1, children=children, separator=",", is_blank=not children)


def parse(text: str, parsing: Parsing) -> Entry:
    try:
        _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise parsing.error(text, error.pos, f"this is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise parsing.error(text, 0, f"keys are nested more than {MAX_DEPTH} deep") from None
    root = _Parser(text, parsing).entry("", 0, len(text) - len(text.lstrip()), 0)
    root.end = len(text)
    mark_language_key(text, root, parsing)
    return root
