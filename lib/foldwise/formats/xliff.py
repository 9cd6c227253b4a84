"""XLIFF 1.2 and 2.0."""

from collections.abc import Iterator
from typing import IO, Any

from lxml import etree

from foldwise.formats.records import UNREVIEWED, Batch, ReadingState, Record, writable
from foldwise.formats.xml import elements, has_entity, name_of, text_of
from foldwise.storage.paths import InputFile

UNDETERMINED = "und"  # XLIFF demands a source language, and this tag is for an unknown one
XLIFF = "urn:oasis:names:tc:xliff:document:1.2"
CODES = {"bpt", "ept", "it", "ph", "x", "bx", "ex", "sc", "ec", "sm", "em", "cp"}
UNTRANSLATED = {"new", "needs-translation", "initial"}
# How `translate` marks what it writes.
XLIFF_1_MACHINE_STATE = "needs-review-translation"
XLIFF_1_MEMORY_QUALIFIER = "exact-match"
XLIFF_1_MODEL_QUALIFIER = "mt-suggestion"
# Without one of these, a target in that state is a person's work that awaits review.
XLIFF_1_MACHINE_QUALIFIERS = {XLIFF_1_MEMORY_QUALIFIER, XLIFF_1_MODEL_QUALIFIER}
XLIFF_2_REVIEWED_STATES = {"reviewed", "final"}
XLIFF_2_MACHINE_SUBSTATE_PREFIX = "foldwise:"


def _child(element: Any, name: str) -> Any:
    return next((child for child in element if name_of(child) == name), None)


def _marked(element: Any) -> dict[str, Any]:
    marks = [] if element is None else element.iter("{*}mrk")
    return {mark.get("mid"): mark for mark in marks if mark.get("mtype") == "seg"}


def _segments(unit: Any) -> list[tuple[Any, Any]]:
    """Return the source and target of each of a unit's sentences. Suggestions (`alt-trans`, `matches`) are left out."""
    if name_of(unit) == "unit":
        return [(_child(part, "source"), _child(part, "target")) for part in unit if name_of(part) == "segment"]
    target = _child(unit, "target")
    sources = _marked(_child(unit, "seg-source"))
    targets = _marked(target)
    if sources and targets:
        return [(source, targets.get(key)) for key, source in sources.items()]
    return [(_child(unit, "source"), target)]


def _inherited(element: Any, attribute: str) -> str | None:
    """Return an attribute of an element, or else of its nearest ancestor that has it."""
    for holder in (element, *element.iterancestors()):
        if value := holder.get(attribute):
            return value
    return None


def _is_unreviewed(unit: Any, target: Any) -> bool:
    """Return whether a target still has the mark that `translate` gave it."""
    if name_of(unit) == "unit":
        segment = target.getparent()
        is_ours = segment.get("subState", "").startswith(XLIFF_2_MACHINE_SUBSTATE_PREFIX)
        return is_ours and segment.get("state") not in XLIFF_2_REVIEWED_STATES
    whole_target = _child(unit, "target")  # `target` may be one of its sentences
    return (
        whole_target.get("state") == XLIFF_1_MACHINE_STATE
        and whole_target.get("state-qualifier") in XLIFF_1_MACHINE_QUALIFIERS
        and unit.get("approved") != "yes"
    )


def _reason(unit: Any, sides: tuple[Any, Any], texts: list[str]) -> str | None:
    """Return why a sentence cannot be learnt from, if there is a reason."""
    _, target = sides
    if _inherited(unit, "translate") == "no":
        return "not to be translated"
    # XLIFF 1.2 puts the state on the target, around any sentences in it, and XLIFF 2 on the segment.
    if target is not None and _inherited(target, "state") in UNTRANSLATED and texts[0] == texts[1]:
        return "untranslated"  # tools fill a new target with a copy of the source
    if target is not None and _is_unreviewed(unit, target):
        return UNREVIEWED
    return "unexpanded entity" if any(side is not None and has_entity(side) for side in sides) else None


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    reverse = False
    for whole, element in elements(file, reading.settings.encoding_of("source"), {"trans-unit", "unit"}):
        if not whole:
            if source := element.get("source-language") or element.get("srcLang"):
                target = element.get("target-language") or element.get("trgLang")
                languages = [None if tag == UNDETERMINED else tag for tag in (source, target)]
                reverse = reading.reverses(file, *languages)
            continue
        for sides in _segments(element):
            texts = ["" if side is None else text_of(side, CODES) for side in sides]
            source_text, target_text = reversed(texts) if reverse else texts
            yield Record(element.sourceline, source_text, target_text, _reason(element, sides, texts))


def write_xliff(output: IO[bytes], batch: Batch) -> None:
    def add(parent: etree._Element, name: str, attributes: dict[str, str] | None = None) -> etree._Element:
        return etree.SubElement(parent, f"{{{XLIFF}}}{name}", attributes)

    root = etree.Element(f"{{{XLIFF}}}xliff", version="1.2", nsmap={None: XLIFF})
    languages = {"source-language": batch.source_lang or UNDETERMINED, "target-language": batch.target_lang}
    named = {name: tag.replace("_", "-") for name, tag in languages.items() if tag}
    origin = writable(batch.origin.encode(errors="replace").decode())
    body = add(add(root, "file", {"original": origin, "datatype": "plaintext", **named}), "body")
    for line, text in batch.sentences:
        unit = add(body, "trans-unit", {"id": str(line)})
        add(unit, "source").text = writable(text)
        add(unit, "target", {"state": "needs-translation"}).text = ""
    output.write(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))
