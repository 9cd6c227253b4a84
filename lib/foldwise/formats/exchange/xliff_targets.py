"""Filling in XLIFF 1.2 and 2.x. Each new target is marked as needing review, with its origin and its confidence."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from foldwise.formats.common.chunks import DocumentTask, Edit, combined, line_at, replacement
from foldwise.formats.common.inline import Inline, escaped
from foldwise.formats.common.remarks import remarks_on
from foldwise.formats.common.xmltree import Element, setting_attributes, units_in, with_attributes
from foldwise.formats.exchange.xliff_units import (
    UNDETERMINED,
    UNITS,
    UNTRANSLATED,
    XLIFF_1_MACHINE_STATE,
    XLIFF_1_MEMORY_QUALIFIER,
    XLIFF_1_MODEL_QUALIFIER,
    XLIFF_2_MACHINE_SUBSTATE_PREFIX,
    Sentence,
    add_content,
    declared_languages,
    marked_segments,
    sentences_of,
)
from foldwise.text.segments import Segment

# The state-qualifier of XLIFF 1.2, by origin.
QUALIFIERS = {
    "memory": XLIFF_1_MEMORY_QUALIFIER,
    "near match": XLIFF_1_MODEL_QUALIFIER,
    "model": XLIFF_1_MODEL_QUALIFIER,
}


class _Blank(NamedTuple):
    """A sentence whose target is to be filled."""

    sentence: Sentence
    inline: Inline
    text: str

    def content(self, segment: Segment) -> str | None:
        """Return the markup of its translation, or None if that cannot be used."""
        return None if segment.origin == "untranslated" else self.inline.written(self.text, segment.text)


def _is_empty(sentence: Sentence, is_template: bool) -> bool:
    """Return whether a target is still to be filled. Tools put a copy of the source, or empty marks, in a new one."""
    _, source, target = sentence
    if target is None or not (target.text().strip() or any(inner.name != "mrk" for inner in target.descendants())):
        return True
    return (is_template or target.inherited("state") in UNTRANSLATED) and target.text() == source.text()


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
    indent = re.search(r"\r?\n[ \t]*\Z", text[max(parent.inside, element.start - 200) : element.start])
    return indent[0] if indent else ""


def _notes(remarks: list[str], attribute: str, prefix: str, gap: str) -> str:
    return "".join(f'{gap}<{prefix}note {attribute}="Foldwise">{escaped(remark)}</{prefix}note>' for remark in remarks)


def _without_notes(markup: str, attribute: str, beginning: str = "") -> str:
    """Take out our notes on an earlier translation, which someone has emptied since."""
    note = rf'<([\w.-]+:|)note {attribute}="Foldwise">{re.escape(escaped(beginning))}[^<]*</\1note>'
    return re.sub(rf"(?:\r?\n[ \t]*)?{note}", "", markup)


def _with_target(text: str, holder: Element, segments: list[Segment], content: str) -> str:
    """Return the holder's markup with `content` in its target, and with the marks of a machine translation."""
    (source,) = (holder.children("seg-source") or holder.children("source"))[:1]
    segment = min(segments, key=lambda segment: segment.match)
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
        new_target += _notes([*match_rate, *remarks_on(segments)], "from", prefix, gap)
        after = _without_notes(after, "from")
    return holder_tag + before + new_target + after


def _blank(text: str, sentence: Sentence, is_template: bool) -> _Blank | None:
    holder, source, _ = sentence
    if holder.inherited("translate") == "no" or not _is_empty(sentence, is_template):
        return None
    inline = Inline()
    add_content(inline, source, text)
    keeps_spaces = source.inherited("xml:space") == "preserve" or not re.search(r"\n[ \t]", source.text())
    source_text = inline.text(keeps_spaces)
    return _Blank(sentence, inline, source_text) if source_text.strip() else None


def _with_content(text: str, mark: Element, content: str) -> Edit:
    start_tag = with_attributes(text[mark.start : mark.inside], {})
    return replacement(mark.start, mark.end, f"{start_tag}{content}</{mark.tag}>")


def _segmented_content(text: str, unit: Element, filled: dict[str, str]) -> str:
    """Return a target's content, given the new content of some of its marked sentences by their ids."""
    target = unit.child("target")
    targets = marked_segments(target)
    frame = target if target and targets.keys() >= filled.keys() else unit.children("seg-source")[0]
    edits = []
    for key, mark in marked_segments(frame).items():
        kept = text[targets[key].inside : targets[key].inside_end] if key in targets else ""
        if key in filled or frame is not target:
            edits.append(_with_content(text, mark, filled.get(key, kept)))
    return combined(text, frame.inside, frame.inside_end, edits).write([])


def _trans_unit_edit(text: str, unit: Element, is_template: bool) -> Edit | None:
    """Return the edit that fills a unit of XLIFF 1.2. Each of its marked sentences is translated alone."""
    locked = {seg.attributes.get("id") for seg in unit.descendants() if seg.attributes.get("locked") == "true"}
    sentences = [one for one in sentences_of(unit) if one.source.attributes.get("mid", "") not in locked]
    blanks = [blank for sentence in sentences if (blank := _blank(text, sentence, is_template))]
    if not blanks:
        return None

    def write(segments: list[Segment]) -> str:
        filled = {}
        for index, blank in enumerate(blanks):
            if (content := blank.content(segments[index])) is None:
                segments[index] = Segment(blank.text, "untranslated")
            else:
                filled[blank.sentence.source.attributes.get("mid", "")] = content
        if not filled:
            return text[unit.start : unit.end]
        is_segmented = blanks[0].sentence.source.name == "mrk"
        content = _segmented_content(text, unit, filled) if is_segmented else filled[""]
        return _with_target(text, unit, [segment for segment in segments if segment.origin != "untranslated"], content)

    return Edit(unit.start, unit.end, [blank.text for blank in blanks], write)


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


def _unit_edit(text: str, unit: Element, is_template: bool) -> Edit | None:
    """Return the edit that fills the segments of a unit of XLIFF 2."""
    sentences = sentences_of(unit)
    blanks = {number: blank for number, one in enumerate(sentences, 1) if (blank := _blank(text, one, is_template))}
    if not blanks:
        return None

    def write(segments: list[Segment]) -> str:
        replacements = []
        remarks = {}
        for index, (number, blank) in enumerate(blanks.items()):
            content = blank.content(segments[index])
            if content is None:
                segments[index] = Segment(blank.text, "untranslated")
                continue
            holder = blank.sentence.holder
            replacements.append((holder.start, holder.end, _with_target(text, holder, [segments[index]], content)))
            naming = f"segment {number}, " if len(sentences) > 1 else ""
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
    """Check the languages of an `xliff` or `file` element, and return the edit that gives it the target language."""
    source, target = declared_languages(element)
    is_for_model = task.check_languages(source, target, functools.partial(line_at, text, element.start))
    if not source or (target and is_for_model) or not (task.target_lang or element.name == "xliff"):
        return None
    attribute = "trgLang" if element.name == "xliff" else "target-language"
    return setting_attributes(text, element, {attribute: (task.target_lang or UNDETERMINED).replace("_", "-")})


def edits_of(text: str, task: DocumentTask) -> Iterator[Edit]:
    is_template = False  # Xcode's goes from a language to itself, and has a copy of each source
    for element in units_in(text, UNITS):
        edit = None
        source, target = declared_languages(element)
        if source or target:
            is_template = source == target
            edit = _language_edit(text, element, task)
        elif element.name == "trans-unit":
            edit = _trans_unit_edit(text, element, is_template)
        elif element.name == "unit":
            edit = _unit_edit(text, element, is_template)
        if edit:
            yield edit
