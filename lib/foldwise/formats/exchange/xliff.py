"""XLIFF 1.2 and 2.0."""

from collections.abc import Iterator
from typing import IO

from lxml import etree

from foldwise.errors import InputError
from foldwise.files.encodings import decode
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, edited
from foldwise.formats.common.records import UNREVIEWED, Batch, ReadingState, Record, writable
from foldwise.formats.common.xml import declared_encoding
from foldwise.formats.common.xmltree import Element, check_well_formed, units_in, xml_text
from foldwise.formats.exchange.xliff_targets import edits_of
from foldwise.formats.exchange.xliff_units import (
    UNDETERMINED,
    UNITS,
    UNTRANSLATED,
    XLIFF_1_MACHINE_STATE,
    XLIFF_1_MEMORY_QUALIFIER,
    XLIFF_1_MODEL_QUALIFIER,
    XLIFF_2_MACHINE_SUBSTATE_PREFIX,
    Sentence,
    declared_languages,
    is_entity,
    plain_text,
    sentences_of,
)
from foldwise.storage.paths import InputFile

XLIFF = "urn:oasis:names:tc:xliff:document:1.2"
# Without one of these, a target in that state is a person's work that awaits review.
XLIFF_1_MACHINE_QUALIFIERS = {XLIFF_1_MEMORY_QUALIFIER, XLIFF_1_MODEL_QUALIFIER}
XLIFF_2_REVIEWED_STATES = {"reviewed", "final"}


def _is_unreviewed(holder: Element) -> bool:
    """Return whether a target still has the mark that `translate` gave it."""
    attributes = holder.attributes
    if holder.name == "segment":
        is_ours = attributes.get("subState", "").startswith(XLIFF_2_MACHINE_SUBSTATE_PREFIX)
        return is_ours and attributes.get("state") not in XLIFF_2_REVIEWED_STATES
    target = holder.child("target")
    return bool(
        target
        and target.attributes.get("state") == XLIFF_1_MACHINE_STATE
        and target.attributes.get("state-qualifier") in XLIFF_1_MACHINE_QUALIFIERS
        and attributes.get("approved") != "yes"
    )


def _reason(sentence: Sentence, is_copy: bool, text: str) -> str | None:
    """Return why a sentence cannot be learnt from, if there is a reason."""
    holder, source, target = sentence
    if holder.inherited("translate") == "no":
        return "not to be translated"
    # XLIFF 1.2 puts the state on the target, around any sentences in it, and XLIFF 2 on the segment.
    if target and target.inherited("state") in UNTRANSLATED and is_copy:
        return "untranslated"  # tools fill a new target with a copy of the source
    if target and _is_unreviewed(holder):
        return UNREVIEWED
    inner = (element for side in (source, target) if side for element in side.descendants())
    return "unexpanded entity" if any(is_entity(element, text) for element in inner) else None


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    encoding = reading.settings.encoding_of("source")
    check_well_formed(file, encoding, UNITS)
    text = "".join(decode(file, encoding or declared_encoding(file)))
    reverse = False
    line = 1
    counted_until = 0
    for element in units_in(text, UNITS):
        languages = declared_languages(element)
        if languages[0]:
            reverse = reading.reverses(file, *(None if tag == UNDETERMINED else tag for tag in languages))
        line += text.count("\n", counted_until, element.start)
        counted_until = element.start
        for sentence in sentences_of(element) if element.name in UNITS else ():
            sides = [plain_text(sentence.source), plain_text(sentence.target)]
            source, target = reversed(sides) if reverse else sides
            yield Record(line, source, target, _reason(sentence, source == target, text))


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    text, encoding = xml_text(task.file, task.settings.encoding_of("source"), UNITS)
    if getattr(next(units_in(text, ()), None), "name", None) != "xliff":
        raise InputError(f"{task.file.name} is XML, but not XLIFF. Convert it, or name its format with --format.")
    return edited(text, edits_of(text, task), encoding)


def write_batch(output: IO[bytes], batch: Batch) -> None:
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
