"""Translation memories in TMX 1.1 to 1.4."""

import datetime
from collections.abc import Iterator
from typing import Any

from foldwise.errors import InputError
from foldwise.formats.common.records import MISSING_LANGUAGE, LacksLanguages, ReadingState, Record, best_match, tag
from foldwise.formats.common.xml import elements, has_entity, name_of, text_of
from foldwise.storage.paths import InputFile

CODES = {"bpt", "ept", "it", "ph", "ut"}
XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


def _segments(unit: Any) -> dict[str, Any]:
    """Return a unit's segments by language. TMX 1.1 and 1.2 say `lang` where later versions say `xml:lang`."""
    segments: dict[str, Any] = {}
    for variant in unit:
        if name_of(variant) != "tuv":
            continue
        language = variant.get(XML_LANG) or variant.get("lang")
        segment = next((child for child in variant if name_of(child) == "seg"), None)
        if language and segment is not None:
            segments.setdefault(tag(language), segment)
    return segments


def _seconds(date: str) -> int:
    """Return a date such as 20260601T120000Z in seconds since 1970, or 0 if it is none. Tools also write 2026-06-01."""
    try:
        moment = datetime.datetime.fromisoformat(date.strip())
    except ValueError:
        return 0
    return max(int(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()), 0)


def _recency(unit: Any, source: Any, target: Any) -> int:
    """Return when a pair of segments was last changed, or else when it was made.

    The translation's own date comes before the unit's, which an edit in a third language moves too.
    """
    for attribute in ("changedate", "creationdate"):
        for element in (target.getparent(), unit, source.getparent()):
            if seconds := _seconds(element.get(attribute, "")):
                return seconds
    return 0


def _serves(language: str, wanted: str | None) -> bool:
    return bool(wanted and best_match(wanted, [language]) is not None)


def _take_segment(segments: dict[str, Any], language: str | None) -> Any:
    """Remove and return the segment that serves best for a language, or None."""
    languages = list(segments)
    best = best_match(language or "", languages)
    return None if best is None else segments.pop(languages[best])


def _choose_languages(file: InputFile, reading: ReadingState) -> None:
    """Fill in a language that was not named, if the file leaves only one choice."""
    declared = None
    present: dict[str, None] = {}
    for whole, element in elements(file, reading.settings.encoding_of("source"), {"tu"}):
        if whole:
            present |= dict.fromkeys(_segments(element))
        elif name_of(element) == "header" and element.get("srclang", "*all*") != "*all*":
            declared = element.get("srclang")
    languages = list(present)
    if not languages:
        return
    source = reading.source_lang
    target = reading.target_lang
    if not source and declared and not _serves(declared, target):
        best = best_match(declared, languages)
        source = None if best is None else languages[best]
    if any(named and best_match(named, languages) is None for named in (source, target)):
        raise _lacks(file, reading, languages)
    others = [language for language in languages if not (_serves(language, source) or _serves(language, target))]
    unnamed = sum(not language for language in (source, target))
    if len(others) != unnamed or not (source or target):
        raise InputError(
            f"{file.name} has the languages {', '.join(languages)}, so the direction is not clear.\n"
            "Choose with --source-lang and --target-lang."
        )
    reading.source_lang = source or others[0]
    reading.target_lang = target or others[0]


def _lacks(file: InputFile, reading: ReadingState, languages: list[str]) -> InputError:
    source, target = reading.source_lang, reading.target_lang
    wanted = f"both {source} and {target}" if source and target else source or target
    return LacksLanguages(
        f"{file.name} has no unit in {wanted}: its languages are {', '.join(languages)}.\n"
        "Correct --source-lang and --target-lang, or leave the file out."
    )


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    if not (reading.source_lang and reading.target_lang):
        _choose_languages(file, reading)
    present: dict[str, None] = {}
    paired = False
    for whole, unit in elements(file, reading.settings.encoding_of("source"), {"tu"}):
        if not whole:
            continue
        segments = _segments(unit)
        present |= dict.fromkeys(segments)
        source = _take_segment(segments, reading.source_lang)
        target = _take_segment(segments, reading.target_lang)
        if source is None or target is None:
            yield Record(unit.sourceline, "", "", MISSING_LANGUAGE)
            continue
        paired = True
        reason = "unexpanded entity" if has_entity(source) or has_entity(target) else None
        recency = _recency(unit, source, target)
        yield Record(unit.sourceline, text_of(source, CODES), text_of(target, CODES), reason, recency=recency)
    if present and not paired:
        raise _lacks(file, reading, list(present))
