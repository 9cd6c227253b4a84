"""Translation memories in TMX 1.1 to 1.4."""

from collections.abc import Iterator
from typing import Any

from foldwise.errors import InputError
from foldwise.files.paths import InputFile
from foldwise.formats.records import Reading, Record, best_match, tag
from foldwise.formats.xml import elements, has_entity, name_of, text_of

CODES = {"bpt", "ept", "it", "ph", "ut"}
XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


def _segments(unit: Any) -> dict[str, Any]:
    """By language. TMX 1.1 and 1.2 say `lang` where later versions say `xml:lang`."""
    found: dict[str, Any] = {}
    for variant in unit:
        language = variant.get(XML_LANG) or variant.get("lang") if name_of(variant) == "tuv" else None
        segment = next((child for child in variant if name_of(child) == "seg"), None)
        if language and segment is not None:
            found.setdefault(tag(language), segment)
    return found


def _choose_languages(file: InputFile, reading: Reading) -> None:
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
    source, target = reading.source_lang, reading.target_lang
    if not source and declared and not (target and best_match(target, [declared]) == 0):
        source = languages[at] if (at := best_match(declared, languages)) is not None else None
    others = [one for one in languages if not any(best_match(known, [one]) == 0 for known in (source, target) if known)]
    if len(others) != (not source) + (not target) or not (source or target):
        raise InputError(
            f"{file.name} has the languages {', '.join(languages)}, so the direction is not clear.\n"
            "Choose with --source-lang and --target-lang."
        )
    reading.source_lang, reading.target_lang = source or others[0], target or others[0]


def _lacks(file: InputFile, reading: Reading, languages: list[str]) -> InputError:
    return InputError(
        f"{file.name} has no unit in both {reading.source_lang} and {reading.target_lang}: its languages are "
        f"{', '.join(languages)}.\nCorrect --source-lang and --target-lang, or leave the file out."
    )


def read(file: InputFile, reading: Reading) -> Iterator[Record]:
    if not (reading.source_lang and reading.target_lang):
        _choose_languages(file, reading)
    present: dict[str, None] = {}
    paired = False
    for whole, unit in elements(file, reading.settings.encoding_of("source"), {"tu"}):
        if not whole:
            continue
        segments = _segments(unit)
        present |= dict.fromkeys(segments)
        sides = []
        for wanted in (reading.source_lang, reading.target_lang):
            at = best_match(wanted or "", list(segments))
            sides.append(None if at is None else segments.pop(list(segments)[at]))
        if sides[0] is None or sides[1] is None:
            yield Record(unit.sourceline, "", "", "missing language")
            continue
        paired = True
        reason = "unexpanded entity" if any(map(has_entity, sides)) else None
        yield Record(unit.sourceline, text_of(sides[0], CODES), text_of(sides[1], CODES), reason)
    if present and not paired:
        raise _lacks(file, reading, list(present))
