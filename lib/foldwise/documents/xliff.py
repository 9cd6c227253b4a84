"""Filling in XLIFF 1.2 and 2.x. Each new target is marked as needing review, with its origin."""

import re
from collections.abc import Iterator

from foldwise.documents.chunks import DocumentChunk, DocumentTask, Edit, edited, refuse, whole_text
from foldwise.documents.inline import Inline, verbatim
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


def _with_target(text: str, holder: Element, source: Element, segment: Segment, content: str) -> str:
    """Return the holder's markup with `content` in its target, and with the marks of a machine translation."""
    target = holder.child("target")
    is_xliff_1 = holder.name == "trans-unit"
    prefix = source.tag.removesuffix(source.name)
    indent = re.search(r"(?:\r?\n[ \t]*)?\Z", text[holder.inside : source.start])
    gap = indent[0] if indent else ""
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
    if is_xliff_1 and segment.match:
        new_target += f'{gap}<{prefix}note from="Foldwise">{segment.label}</{prefix}note>'
    return holder_tag + before + new_target + after


def _filled(text: str, holder: Element, source: Element) -> Edit | None:
    """Return the edit that fills an empty target. It replaces the `holder`: a trans-unit, or in XLIFF 2 a segment."""
    inline = Inline()
    _add_content(inline, source, text)
    keeps_spaces = source.inherited("xml:space") == "preserve" or not re.search(r"\n[ \t]", source.text())
    source_text = inline.text(keeps_spaces)
    if not source_text.strip() or not _is_empty(holder.child("target"), source, holder):
        return None

    def write(segments: list[Segment]) -> str:
        (segment,) = segments
        content = inline.written(source_text, segment.text) if segment.origin != "untranslated" else None
        if content is None:
            refuse(segments)
            return text[holder.start : holder.end]
        return _with_target(text, holder, source, segment, content)

    return Edit(holder.start, holder.end, [source_text], write)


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
        elif element.name in ("trans-unit", "segment") and element.inherited("translate") != "no":
            if source := element.child("seg-source") or element.child("source"):
                edit = _filled(text, element, source)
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
