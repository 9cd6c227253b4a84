"""Term bases in TBX (ISO 30042), of 2008 and of 2019."""

import re
from collections.abc import Iterator
from typing import Any

from foldwise.errors import InputError
from foldwise.formats.common.records import MISSING_LANGUAGE, ReadingState, Record, best_match
from foldwise.formats.common.xml import elements, name_of, text_of
from foldwise.formats.exchange.tmx import XML_LANG
from foldwise.storage.paths import InputFile

_UNWANTED = re.compile(r"deprecated|superseded|notRecommended|obsolete|forbidden", re.IGNORECASE)


def _terms(section: Any) -> list[tuple[str, str]]:
    """Return each term of one language, with what its notes say of its status."""
    terms = []
    for term in section.iter("{*}term"):
        text = " ".join(text_of(term, ()).split())
        status = " ".join(_statuses(term.getparent()))
        terms.append((text, status))
    return terms


def _statuses(group: Any) -> Iterator[str]:
    for note in group.iter("{*}termNote", "{*}administrativeStatus"):
        if re.search("status|authorization", note.get("type", name_of(note)), re.IGNORECASE):
            yield note.text or ""


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    """Yield every source term, with each target term that is preferred, or else each that is allowed."""
    for whole, entry in elements(file, reading.settings.encoding_of("source"), {"termEntry", "conceptEntry"}):
        if not whole:
            continue
        sections = [child for child in entry if name_of(child) in ("langSet", "langSec")]
        languages = [section.get(XML_LANG) or section.get("lang", "") for section in sections]
        if not (reading.source_lang and reading.target_lang) and len(sections) > 1:
            if len(sections) > 2:
                raise InputError(
                    f"{file.name}, line {entry.sourceline:,}: this entry has the languages {', '.join(languages)}, so "
                    "the direction is not clear.\nName the two with --source-lang and --target-lang when training."
                )
            reading.reverses(file, *languages)
        source = best_match(reading.source_lang or "?", languages)
        target = best_match(reading.target_lang or "?", languages)
        if source is None or target is None:
            yield Record(entry.sourceline, "", "", MISSING_LANGUAGE)
            continue
        allowed = [(term, status) for term, status in _terms(sections[target]) if not _UNWANTED.search(status)]
        preferred = [(term, status) for term, status in allowed if "preferred" in status.lower()]
        for term, _ in _terms(sections[source]):
            for translation, _ in preferred or allowed:
                yield Record(entry.sourceline, term, translation)
