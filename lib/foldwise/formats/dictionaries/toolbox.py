r"""Toolbox lexicons, in standard format (SFM) with the markers of the Multi-Dictionary Formatter (MDF).

    \lx kikapu
    \ge basket
    \gn panier

A file does not name its languages. By MDF's convention `\ge` is English, and `\gn` the national language.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.formats.common.languages import is_english
from foldwise.formats.common.records import MISSING_LANGUAGE, LacksLanguages, ReadingState, Record
from foldwise.formats.dictionaries.senses import spaced_gloss
from foldwise.storage.paths import InputFile

HEADWORDS = ("lx", "se")  # of an entry, and of a subentry
CITATION_FORM = "lc"
SENSE_STARTS = ("sn", "ps")
# A sense's gloss, or failing that its word for the reversed index, or its definition.
ENGLISH = ("ge", "re", "de")
NATIONAL = ("gn", "rn", "dn")
_MARKED = re.compile(r"\\(\S+)\s*(.*)")


class _Field(NamedTuple):
    line: int
    marker: str
    text: str


@dataclass
class _Entry:
    line: int
    headword: str
    senses: list[list[_Field]] = field(default_factory=lambda: [[]])


def _fields(file: InputFile, encoding: str | None) -> list[_Field]:
    """A line without a marker continues the field before it."""
    fields: list[_Field] = []
    for number, line in enumerate(lines_of([file], encoding), 1):
        if marked := _MARKED.match(line.strip()):
            fields.append(_Field(number, marked[1], marked[2]))
        elif fields and line.strip():
            fields[-1] = fields[-1]._replace(text=f"{fields[-1].text} {line.strip()}".strip())
    return fields


def _entries(fields: Sequence[_Field]) -> list[_Entry]:
    entries: list[_Entry] = []
    for marked in fields:
        if marked.marker in HEADWORDS:
            entries.append(_Entry(marked.line, marked.text))
        elif not entries or marked.text in ("", "*"):  # a star says that there is no such word
            continue
        elif marked.marker == CITATION_FORM:
            entries[-1].headword = marked.text
        elif marked.marker in SENSE_STARTS:
            entries[-1].senses.append([])
        else:
            entries[-1].senses[-1].append(marked)
    return entries


def _meanings(sense: Sequence[_Field], markers: Sequence[str]) -> list[str]:
    for marker in markers:
        if texts := [spaced_gloss(marked.text) for marked in sense if marked.marker == marker]:
            return texts
    return []


def _gloss_markers(file: InputFile, fields: Sequence[_Field], reading: ReadingState) -> Sequence[str]:
    """Return the markers of the language that the headwords are paired with."""
    languages = (reading.source_lang, reading.target_lang)
    may_be_english = not all(languages) or any(map(is_english, languages))
    used = {marked.marker for marked in fields if marked.text}
    if may_be_english and not used.isdisjoint(ENGLISH):
        return ENGLISH
    if used.isdisjoint(NATIONAL):
        wanted = r"\ge or \gn" if may_be_english else r"\gn"
        raise LacksLanguages(
            f"{file.name} has no glosses under {wanted}.\n"
            r"Mark English glosses with \ge, and those in another language with \gn."
        )
    return NATIONAL


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    """Yield each headword with each of its glosses. The headword is the source, unless that is English."""
    fields = _fields(file, reading.settings.encoding_of("source"))
    entries = _entries(fields)
    if not entries:
        raise InputError(
            rf"{file.name}, line {fields[0].line if fields else 1:,}: no entry begins with \lx, here or later."
            "\nExport the lexicon with MDF's markers."
        )
    markers = _gloss_markers(file, fields, reading)
    is_reversed = markers == ENGLISH and is_english(reading.source_lang)
    for entry in entries:
        meanings = [meaning for sense in entry.senses for meaning in _meanings(sense, markers)]
        if not meanings:
            yield Record(entry.line, "", "", MISSING_LANGUAGE)
        for meaning in meanings:
            source, target = (meaning, entry.headword) if is_reversed else (entry.headword, meaning)
            yield Record(entry.line, source, target)
