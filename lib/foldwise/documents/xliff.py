"""Filling in XLIFF 1.2 and 2.x. Each new target is marked as needing review, with its origin."""

import re
from collections.abc import Iterator

from foldwise.documents.inline import Inline
from foldwise.documents.pieces import Edit, Piece, Task, edited, refuse, whole_text
from foldwise.documents.xmltree import Element, parse, with_attributes
from foldwise.errors import InputError
from foldwise.formats.xliff import CODES, UNTRANSLATED
from foldwise.formats.xml import declared_encoding, elements
from foldwise.translation.segments.results import Segment

QUALIFIERS = {"memory": "exact-match", "near match": "mt-suggestion", "model": "mt-suggestion"}  # of XLIFF 1.2


def _add_content(inline: Inline, element: Element, text: str) -> None:
    for own in element.content:
        if isinstance(own, str):
            inline.add_text(own)
            continue
        whole, opening, closing = (
            text[own.start : own.end],
            text[own.start : own.inside],
            text[own.inside_end : own.end],
        )
        protected = own.attributes.get("translate") == "no" or own.attributes.get("mtype") == "protected"
        breaks = "lb" in (own.attributes.get("ctype"), own.attributes.get("subType", "").removeprefix("xlf:"))
        if protected or whole[0] == "&" or (own.name in ("x", "ph") and not breaks):
            inline.add_word(whole.__str__)
        elif own.name in CODES or not own.content:
            inline.add_point(whole.__str__, breaks)
        else:
            number = inline.open(opening.__str__)
            _add_content(inline, own, text)
            inline.close(number, closing.__str__)


def _is_empty(target: Element | None, source: Element, holder: Element) -> bool:
    """Tools also fill a new target with a copy of the source, or with its sentences' empty marks."""
    if target is None or not (target.text().strip() or any(own.name != "mrk" for own in target.descendants())):
        return True
    state = target.attributes.get("state") or holder.attributes.get("state")
    return state in UNTRANSLATED and target.text() == source.text()


def _state(segment: Segment, is_unit: bool) -> dict[str, str]:
    """In XLIFF 2, `translated` is the state before `reviewed`."""
    if not is_unit:
        return {"state": "translated", "subState": "foldwise:" + segment.label.removesuffix("%").replace(" ", "-")}
    return {"state": "needs-review-translation", "state-qualifier": QUALIFIERS[segment.origin]}


def _filled(text: str, holder: Element, source: Element) -> Edit | None:
    """`holder` is a trans-unit of XLIFF 1.2, or a segment of XLIFF 2. The edit takes in all of it."""
    inline, target, is_unit = Inline(), holder.child("target"), holder.name == "trans-unit"
    _add_content(inline, source, text)
    given = inline.text(
        keeps_spaces=source.inherited("xml:space") == "preserve" or not re.search(r"\n[ \t]", source.text())
    )
    if not given.strip() or not _is_empty(target, source, holder):
        return None
    prefix = source.tag.removesuffix(source.name)
    indent = re.search(r"(?:\r?\n[ \t]*)?\Z", text[holder.inside : source.start])
    gap = indent[0] if indent else ""

    def write(segments: list[Segment]) -> str:
        (segment,) = segments
        content = inline.written(given, segment.text) if segment.origin != "untranslated" else None
        if content is None:
            refuse(segments)
            return text[holder.start : holder.end]
        opening, state = text[holder.start : holder.inside], _state(segment, is_unit)
        spaces = {name: value for name, value in source.attributes.items() if name == "xml:space"}
        tag = text[target.start : target.inside] if target else f"<{prefix}target>"
        new = (
            with_attributes(tag, spaces | (state if is_unit else {}))
            + f"{content}</{target.tag if target else prefix + 'target'}>"
        )
        if is_unit and segment.match:
            new += f'{gap}<{prefix}note from="Foldwise">{segment.label}</{prefix}note>'
        before, after = (target.start, target.end) if target else (source.end, source.end)
        opening = opening if is_unit else with_attributes(opening, state)
        return opening + text[holder.inside : before] + gap * (target is None) + new + text[after : holder.end]

    return Edit(holder.start, holder.end, [given], write)


def _edits(text: str, root: Element, task: Task) -> Iterator[Edit]:
    for element in root.descendants():
        if element.name in ("xliff", "file"):
            names = ("srcLang", "trgLang") if element.name == "xliff" else ("source-language", "target-language")
            source, target = map(element.attributes.get, names)
            task.check_languages(text.count("\n", 0, element.start) + 1, source, target)
            if source and not target and element.content and (task.target_lang or element.name == "xliff"):
                language = {names[1]: (task.target_lang or "und").replace("_", "-")}
                tag = with_attributes(text[element.start : element.inside], language)
                yield Edit(element.start, element.inside, (), lambda _, tag=tag: tag)  # type: ignore[misc]
        elif element.name in ("trans-unit", "segment") and element.inherited("translate") != "no":
            own = element.child("seg-source") or element.child("source")
            if own and (edit := _filled(text, element, own)):
                yield edit


def pieces(task: Task) -> Iterator[Piece]:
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
