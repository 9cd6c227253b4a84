"""Apple's .strings files."""

import re

from foldwise.formats.apps.entries import Entry, Parsing, string_value

_GAP = r"(?:\s+|/\*.*?\*/|//[^\n]*)*+"
_STRING = r'"(?:[^"\\]|\\.)*+"|[\w$/:.+-]+'
_ENTRY = re.compile(rf"(?P<key>{_STRING}){_GAP}(?:={_GAP}(?P<value>{_STRING}){_GAP})?;", re.DOTALL)
_BETWEEN = re.compile(_GAP, re.DOTALL)
_ESCAPE = re.compile(r"\\(?:[Uu]([0-9A-Fa-f]{4})|([0-7]{1,3})|(.))", re.DOTALL)
_LETTERS = {"n": "\n", "r": "\r", "t": "\t"}
_ESCAPED = {meaning: "\\" + letter for letter, meaning in _LETTERS.items()} | {'"': '\\"', "\\": "\\\\"}
UNSHOWN_KEYS = {"CFBundleIdentifier", "CFBundleExecutable"}


def _meaning(written: str) -> str:
    def unescaped(escape: re.Match[str]) -> str:
        if escape[3]:
            return _LETTERS.get(escape[3], escape[3])
        return chr(int(escape[1], 16) if escape[1] else int(escape[2], 8))

    text = _ESCAPE.sub(unescaped, written[1:-1]) if written.startswith('"') else written
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _written(translation: str) -> str:
    signs = r'["\\\x00-\x1f\ud800-\udfff]'
    return '"' + re.sub(signs, lambda sign: _ESCAPED.get(sign[0], f"\\U{ord(sign[0]):04x}"), translation) + '"'


def parse(text: str, parsing: Parsing) -> Entry:
    entries: list[Entry] = []
    position = 0
    while (start := _BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        found = _ENTRY.match(text, start)
        if not found:
            raise parsing.error(text, start, 'this is not of the form "key" = "text";')
        gap = text[position:start]
        own_lines = gap.partition("\n")[2] if entries else gap.rpartition("\n\n")[2]
        entry = Entry(_meaning(found["key"]), start, found.end(), comments_start=start - len(own_lines.lstrip()))
        if entry.key in UNSHOWN_KEYS:
            entry.is_needed = False
        elif found["value"]:
            entry.value = string_value(text, *found.span("value"), _meaning(found["value"]), _written, parsing)
        else:  # the key is its own text
            end = found.end("key")
            entry.value = string_value(text, end, end, entry.key, lambda new: f" = {_written(new)}", parsing)
        entries.append(entry)
        position = found.end()
    return Entry("", 0, len(text), children=entries)
