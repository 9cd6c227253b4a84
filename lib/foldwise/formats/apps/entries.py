"""A file of keyed strings as a tree of entries, each of which knows where it lies in the text."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.formats.apps.plurals import with_target_branches
from foldwise.formats.common.chunks import Edit, line_at, refuse, replacement
from foldwise.formats.common.languages import CATEGORIES, serves
from foldwise.text.segments import Segment, SourceText

MAX_DEPTH = 100  # of nested keys
_SUFFIXED = re.compile(rf"(?:(.*)(?<!_ordinal)_)?({'|'.join(CATEGORIES)})")  # `one`, or as i18next has it, `file_one`
_BESIDE_FORMS = {"description", "hash", "id"}  # in go-i18n's files


class Parsing(NamedTuple):
    """What a parser is told beside the text."""

    name: str  # of the file
    source_lang: str | None
    target_lang: str | None
    # Gets the languages that the file declares, as `DocumentTask.check_languages` does.
    check_languages: Callable[[str | None, str | None, Callable[[], int]], bool] = lambda *_: True

    def error(self, text: str, position: int, cause: str) -> InputError:
        return InputError(
            f"{self.name}, line {line_at(text, position):,}: {cause}.\n"
            "Correct it there, or name the file's format with --format."
        )

    def is_ours(self, key: str) -> bool:
        """Whether a key is the code of either language."""
        is_tag = re.fullmatch(r"[a-z]{2,3}(?:[-_][A-Za-z0-9]{2,4})*", key)
        return bool(is_tag) and any(serves(code, key) for code in (self.source_lang, self.target_lang) if code)


class Value(NamedTuple):
    """What an entry says. Most have one text, under the name ""."""

    edit: Callable[[str | None], Edit]  # given the entry's whole key
    sources: Mapping[str, str] = {}  # its texts, if the file is in the source language
    translations: Mapping[str, str] = {}  # and if it is in the target language
    reason: str | None = None  # why those cannot be learnt from


class PluralForm(NamedTuple):
    stem: str  # the key is this and the category
    category: str
    start: int  # of the category's name in the text


@dataclass
class Entry:
    key: str
    start: int
    end: int  # without any separator after it
    value: Value | None = None
    children: list["Entry"] = field(default_factory=list)
    separator: str = ""  # between its children, beside space. With none, each is on a line of its own.
    comments_start: int | None = None  # of those that stand right above it
    head: Edit | None = None  # a change before its first child, as of the language
    form: PluralForm | None = None
    is_blank: bool = False  # whether it holds nothing at all, as `null` and `{}` do
    is_needed: bool = True  # whether a translation should have it


def string_value(
    text: str,
    start: int,
    end: int,
    source: str,
    written_as: Callable[[str], str | None],
    parsing: Parsing,
    **facts: object,
) -> Value:
    """Return the value whose syntax lies at this place. `written_as` gives that of a translation, or refuses it."""

    def write(segments: list[Segment]) -> str:
        translation = with_target_branches(segments[0].text, parsing.target_lang)
        if translation == source or segments[0].origin == "untranslated":
            return text[start:end]
        written = written_as(translation)
        if written is None:
            refuse(segments)
        return written or text[start:end]

    def edit(key: str | None) -> Edit:
        if not source.strip():
            return replacement(start, end, text[start:end])
        return Edit(start, end, [SourceText(source, context=key, **facts)], write)

    return Value(edit, {"": source}, {"": source})


def mark_plural_forms(text: str, siblings: list[Entry]) -> None:
    """Find the forms among keys that may be anything, as in JSON and YAML."""
    by_stem: dict[str, list[tuple[Entry, str]]] = {}
    for entry in siblings:
        if entry.value and (key := _SUFFIXED.fullmatch(entry.key)):
            by_stem.setdefault(entry.key.removesuffix(key[2]), []).append((entry, key[2]))
    for stem, forms in by_stem.items():
        categories = {category for _, category in forms}
        is_whole = bool(stem) or {entry.key for entry in siblings} <= categories | _BESIDE_FORMS
        if is_whole and "other" in categories and len(categories) > 1:
            for entry, category in forms:
                key_start = text.find(entry.key, entry.start, entry.end)
                if key_start >= 0:
                    entry.form = PluralForm(stem, category, key_start + len(stem))


def mark_language_key(text: str, root: Entry, parsing: Parsing) -> None:
    """Rails puts all strings under the code of their language, which is no part of their keys."""
    if len(root.children) != 1:
        return
    (top,) = root.children
    is_unnamed = not (parsing.source_lang or parsing.target_lang) and re.fullmatch(r"[a-z]{2}(?:-[A-Z]\w+)?", top.key)
    if top.children and (parsing.is_ours(top.key) or is_unnamed):
        start = text.index(top.key, top.start)
        language = (parsing.target_lang or top.key).replace("_", "-")
        needs_quotes = language == "no" and text[start - 1 : start] not in ("'", '"')  # YAML would read it as false
        top.head = replacement(start, start + len(top.key), f'"{language}"' if needs_quotes else language)
        top.key = ""


def comments_above(text: str, start: int, signs: tuple[str, ...]) -> int:
    """Return where the comments start that fill the lines right above a place."""
    while (line_start := text.rfind("\n", 0, start)) > 0 and not text[line_start:start].strip():
        above = text.rfind("\n", 0, line_start) + 1
        line = text[above:line_start]
        if not line.lstrip().startswith(signs):
            break
        start = above + len(line) - len(line.lstrip())
    return start
