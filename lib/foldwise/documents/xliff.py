"""Filling in XLIFF 1.2 and 2.x. Each new target is marked as needing review, with its origin and its confidence."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from foldwise.documents.chunks import DocumentChunk, DocumentTask, Edit, edited, refuse, whole_text
from foldwise.documents.inline import Inline, escaped, verbatim
from foldwise.documents.review import remarks_on
from foldwise.documents.xmltree import Element, parse, with_attributes
from foldwise.errors import InputError
from foldwise.formats.xliff import (
    CODES,
    UNDETERMINED,
    UNTRANSLATED,
    XLIFF_1_MACHINE_STATE,
    XLIFF_1_MEMORY_QUALIFIER,
    XLIFF_1_MODEL_QUALIFIER,
    XLIFF_2_MACHINE_SUBSTATE_PREFIX,
)
from foldwise.formats.xml import declared_encoding, elements
from foldwise.translation.segments.results import Segment

# The state-qualifier of XLIFF 1.2, by origin.
QUALIFIERS = {
    "memory": XLIFF_1_MEMORY_QUALIFIER,
    "near match": XLIFF_1_MODEL_QUALIFIER,
    "model": XLIFF_1_MODEL_QUALIFIER,
}


class _Blank(NamedTuple):
    """A source whose target is to be filled."""

    holder: Element  # a trans-unit, or in XLIFF 2 a segment
    source: Element
    inline: Inline
    text: str


def _add_content(inline: Inline, element: Element, text: str) -> None:
    for child in element.content:
        if isinstance(child, str):
            inline.add_text(child)
            continue
        written = text[child.start : child.end]
        attributes = child.attributes
        is_protected = attributes.get("translate") == "no" or attributes.get("mtype") == "protected"
        is_entity = written[0] == "&"
        breaks_line = "lb" in (attributes.get("ctype"), attributes.get("subType", "").removeprefix("xlf:"))
        if is_protected or is_entity or (child.name in ("x", "ph") and not breaks_line):
            inline.add_word(verbatim(written))
        elif child.name in CODES or not child.content:
            inline.add_point(verbatim(written), breaks_line)
        else:
            number = inline.open(verbatim(text[child.start : child.inside]))
            _add_content(inline, child, text)
            inline.close(number, verbatim(text[child.inside_end : child.end]))


def _is_empty(target: Element | None, source: Element, holder: Element) -> bool:
    """Return whether a target is still to be filled. Tools put a copy of the source, or empty marks, in a new one."""
    if target is None or not (target.text().strip() or any(inner.name != "mrk" for inner in target.descendants())):
        return True
    state = target.attributes.get("state") or holder.attributes.get("state")
    return state in UNTRANSLATED and target.text() == source.text()


def _state(segment: Segment, is_xliff_1: bool) -> dict[str, str]:
    """Return the attributes that mark a machine translation. In XLIFF 2, `translated` comes before `reviewed`."""
    if is_xliff_1:
        return {"state": XLIFF_1_MACHINE_STATE, "state-qualifier": QUALIFIERS[segment.origin]}
    origin = segment.label.removesuffix("%").replace(" ", "-")
    return {"state": "translated", "subState": XLIFF_2_MACHINE_SUBSTATE_PREFIX + origin}


def _prefix(element: Element) -> str:
    return element.tag.removesuffix(element.name)


def _gap_before(text: str, element: Element, parent: Element) -> str:
    """Return the line break and the indentation before an element, if it starts a line."""
    indent = re.search(r"\r?\n[ \t]*\Z", text[parent.inside : element.start])
    return indent[0] if indent else ""


def _notes(remarks: list[str], attribute: str, prefix: str, gap: str) -> str:
    return "".join(f'{gap}<{prefix}note {attribute}="Foldwise">{escaped(remark)}</{prefix}note>' for remark in remarks)


def _without_notes(markup: str, attribute: str, beginning: str = "") -> str:
    """Take out our notes on an earlier translation, which someone has emptied since."""
    note = rf'<([\w.-]+:|)note {attribute}="Foldwise">{re.escape(escaped(beginning))}[^<]*</\1note>'
    return re.sub(rf"(?:\r?\n[ \t]*)?{note}", "", markup)


def _with_target(text: str, holder: Element, source: Element, segment: Segment, content: str) -> str:
    """Return the holder's markup with `content` in its target, and with the marks of a machine translation."""
    target = holder.child("target")
    is_xliff_1 = holder.name == "trans-unit"
    prefix = _prefix(source)
    gap = _gap_before(text, source, holder)
    holder_tag = text[holder.start : holder.inside]
    attributes = {name: value for name, value in source.attributes.items() if name == "xml:space"}
    if is_xliff_1:
        attributes |= _state(segment, is_xliff_1)
    else:
        holder_tag = with_attributes(holder_tag, _state(segment, is_xliff_1))
    if target:
        before = text[holder.inside : target.start]
        start_tag = text[target.start : target.inside]
        end_tag = f"</{target.tag}>"
        after = text[target.end : holder.end]
    else:
        before = text[holder.inside : source.end] + gap
        start_tag = f"<{prefix}target>"
        end_tag = f"</{prefix}target>"
        after = text[source.end : holder.end]
    new_target = with_attributes(start_tag, attributes) + content + end_tag
    if is_xliff_1:
        match_rate = [segment.label] if segment.match else []
        new_target += _notes([*match_rate, *remarks_on([segment])], "from", prefix, gap)
        after = _without_notes(after, "from")
    return holder_tag + before + new_target + after


def _blank(text: str, holder: Element) -> _Blank | None:
    source = holder.child("seg-source") or holder.child("source")
    if not source or holder.inherited("translate") == "no":
        return None
    inline = Inline()
    _add_content(inline, source, text)
    keeps_spaces = source.inherited("xml:space") == "preserve" or not re.search(r"\n[ \t]", source.text())
    source_text = inline.text(keeps_spaces)
    if not source_text.strip() or not _is_empty(holder.child("target"), source, holder):
        return None
    return _Blank(holder, source, inline, source_text)


def _filled(text: str, blank: _Blank, segment: Segment) -> str | None:
    """Return the holder's markup with its target, or None if the translation cannot be used."""
    content = blank.inline.written(blank.text, segment.text) if segment.origin != "untranslated" else None
    return None if content is None else _with_target(text, blank.holder, blank.source, segment, content)


def _trans_unit_edit(text: str, unit: Element) -> Edit | None:
    """Return the edit that fills a unit of XLIFF 1.2."""
    blank = _blank(text, unit)
    if not blank:
        return None

    def write(segments: list[Segment]) -> str:
        filled = _filled(text, blank, segments[0])
        if filled is None:
            refuse(segments)
        return filled or text[unit.start : unit.end]

    return Edit(unit.start, unit.end, [blank.text], write)


def _notes_replacement(text: str, unit: Element, remarks: dict[str, list[str]]) -> tuple[int, int, str]:
    """Return the start, the end and the new markup of a unit's notes in XLIFF 2, where a segment can have none.

    The `remarks` are listed under the words that name their segment.
    """
    lines = [naming + remark for naming, its_remarks in remarks.items() for remark in its_remarks]
    notes = unit.child("notes")
    if not notes:
        follower = unit.children("originalData", "segment", "ignorable")[0]  # the schema puts the notes before these
        gap = _gap_before(text, follower, unit)
        prefix = _prefix(unit)
        new_notes = _notes(lines, "category", prefix, gap and gap + "  ")
        return follower.start, follower.start, f"<{prefix}notes>{new_notes}{gap}</{prefix}notes>{gap}"
    first_note = notes.child("note")
    gap = _gap_before(text, first_note, notes) if first_note else ""
    content = text[notes.inside : notes.inside_end]
    for naming in remarks:
        content = _without_notes(content, "category", naming)
    kept = content.rstrip()
    start_tag = with_attributes(text[notes.start : notes.inside], {})
    new_notes = _notes(lines, "category", _prefix(notes), gap)
    return notes.start, notes.end, f"{start_tag}{kept}{new_notes}{content[len(kept) :]}</{notes.tag}>"


def _unit_edit(text: str, unit: Element) -> Edit | None:
    """Return the edit that fills the segments of a unit of XLIFF 2."""
    holders = unit.children("segment")
    blanks = {number: blank for number, holder in enumerate(holders, 1) if (blank := _blank(text, holder))}
    if not blanks:
        return None

    def write(segments: list[Segment]) -> str:
        replacements = []
        remarks = {}
        for index, (number, blank) in enumerate(blanks.items()):
            filled = _filled(text, blank, segments[index])
            if filled is None:
                segments[index] = Segment(blank.text, "untranslated")
                continue
            replacements.append((blank.holder.start, blank.holder.end, filled))
            naming = f"segment {number}, " if len(holders) > 1 else ""
            remarks[naming] = remarks_on([segments[index]])
        if remarks:
            replacements.append(_notes_replacement(text, unit, remarks))
        parts = []
        position = unit.inside
        for start, end, markup in sorted(replacements):
            parts += [text[position:start], markup]
            position = end
        return "".join(parts) + text[position : unit.inside_end]

    return Edit(unit.inside, unit.inside_end, [blank.text for blank in blanks.values()], write)


def _language_edit(text: str, element: Element, task: DocumentTask) -> Edit | None:
    """Check the languages of an `xliff` or `file` element, and return the edit that adds a missing target language."""
    if element.name == "xliff":
        source_attribute, target_attribute = "srcLang", "trgLang"
    else:
        source_attribute, target_attribute = "source-language", "target-language"
    source = element.attributes.get(source_attribute)
    target = element.attributes.get(target_attribute)
    task.check_languages(text.count("\n", 0, element.start) + 1, source, target)
    if source and not target and element.content and (task.target_lang or element.name == "xliff"):
        language = (task.target_lang or UNDETERMINED).replace("_", "-")
        tag = with_attributes(text[element.start : element.inside], {target_attribute: language})
        return Edit(element.start, element.inside, (), lambda _: tag)
    return None


def _edits(text: str, root: Element, task: DocumentTask) -> Iterator[Edit]:
    for element in root.descendants():
        edit = None
        if element.name in ("xliff", "file"):
            edit = _language_edit(text, element, task)
        elif element.name == "trans-unit":
            edit = _trans_unit_edit(text, element)
        elif element.name == "unit":
            edit = _unit_edit(text, element)
        if edit:
            yield edit


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    given = task.settings.encoding_of("source")
    for _ in elements(task.file, given, {"trans-unit", "unit"}):  # it refuses what is not well formed, or too deep
        pass
    text, encoding = whole_text(task.file, given or declared_encoding(task.file))
    if re.match(r"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)""", text, re.IGNORECASE) and text.isascii():
        encoding = encoding._replace(name="ascii")
    root = parse(text)
    if not root.child("xliff"):
        raise InputError(f"{task.file.name} is XML, but not XLIFF. Convert it, or name its format with --format.")
    return edited(text, _edits(text, root, task), encoding)
