"""What the units of XLIFF 1.2 and 2.x hold: sentences, their states, and the codes within them."""

import re
from typing import NamedTuple

from foldwise.formats.common.inline import Inline, verbatim
from foldwise.formats.common.xmltree import Element

UNITS = {"trans-unit", "unit"}
UNDETERMINED = "und"  # XLIFF demands a source language, and this tag is for an unknown one
CODES = {"bpt", "ept", "it", "ph", "x", "bx", "ex", "sc", "ec", "sm", "em", "cp"}  # they hold native markup, not text
UNTRANSLATED = {"new", "needs-translation", "initial"}
# How `translate` marks what it writes.
XLIFF_1_MACHINE_STATE = "needs-review-translation"
XLIFF_1_MEMORY_QUALIFIER = "exact-match"
XLIFF_1_MODEL_QUALIFIER = "mt-suggestion"
XLIFF_2_MACHINE_SUBSTATE_PREFIX = "foldwise:"
_CLOSER_OF = {"bpt": "ept", "bx": "ex", "sc": "ec", "sm": "em"}
_ANGULAR = re.compile(r"(START|CLOSE)_(\w+?)(?:_\d+)?")  # as in START_LINK_1 and CLOSE_LINK


class Sentence(NamedTuple):
    holder: Element  # a trans-unit, or in XLIFF 2 a segment
    source: Element
    target: Element | None


def marked_segments(element: Element | None) -> dict[str, Element]:
    """Return the sentences that XLIFF 1.2 marks within a source or a target, by their ids."""
    marks = (inner for inner in element.descendants() if inner.name == "mrk") if element else ()
    return {mark.attributes.get("mid", ""): mark for mark in marks if mark.attributes.get("mtype") == "seg"}


def sentences_of(unit: Element) -> list[Sentence]:
    """Suggestions (`alt-trans`, `matches`) are left out."""
    holders = unit.children("segment") if unit.name == "unit" else [unit]
    target = unit.child("target")
    sources = marked_segments(unit.child("seg-source"))
    targets = marked_segments(target)
    if sources and (targets or not (target and target.text().strip())):
        return [Sentence(unit, source, targets.get(key)) for key, source in sources.items()]
    return [
        Sentence(holder, source, holder.child("target")) for holder in holders if (source := holder.child("source"))
    ]


def declared_languages(element: Element) -> tuple[str | None, str | None]:
    """Return those of an `xliff` or a `file` element."""
    attributes = element.attributes
    source = attributes.get("source-language") or attributes.get("srcLang")
    return source, attributes.get("target-language") or attributes.get("trgLang")


def is_entity(element: Element, text: str) -> bool:
    return text[element.start] == "&"


def _breaks_line(code: Element) -> bool:
    attributes = code.attributes
    return "lb" in (attributes.get("ctype"), attributes.get("type"), attributes.get("subType", "").removeprefix("xlf:"))


def plain_text(element: Element | None) -> str:
    """Return a sentence's words, without its codes."""
    parts = []
    for item in element.content if element else ():
        if isinstance(item, str):
            parts.append(item)
        elif item.name and item.name not in CODES and item.attributes.get("mtype") != "x-sdl-deleted":
            parts.append(plain_text(item))
        elif _breaks_line(item) or item.name == "cp" or re.match(r"(?i)<br\b", item.text()):
            parts.append(" ")  # a line break or control character still parts two words
    return "".join(parts)


def _role(code: Element) -> tuple[bool, tuple[str, str]] | None:
    """Return whether a code opens a pair or closes one, and what it shares with its partner."""
    attributes = code.attributes
    name = attributes.get("rid") or attributes.get("startRef") or attributes.get("id", "")
    if code.name in _CLOSER_OF:
        return True, (_CLOSER_OF[code.name], name)
    if code.name in _CLOSER_OF.values():
        return False, (code.name, name)
    angular = _ANGULAR.fullmatch(attributes.get("equiv") or name) if code.name in ("x", "ph") else None
    return (angular[1] == "START", (code.name, angular[2])) if angular else None


def _closers(content: list[Element | str]) -> dict[int, int]:
    """Return, by the position of each code that opens a pair, that of its partner. Pairs never cross."""
    closers = {}
    opened: list[tuple[int, tuple[str, str]]] = []
    for position, item in enumerate(content):
        opens, name = (isinstance(item, Element) and _role(item)) or (None, ("", ""))
        if opens:
            opened.append((position, name))
        elif opens is False and opened and opened[-1][1] == name:
            closers[opened.pop()[0]] = position
    return closers


def _is_protected(element: Element) -> bool:
    return element.attributes.get("translate") == "no" or element.attributes.get("mtype") == "protected"


def _stands_for_a_word(code: Element) -> bool:
    return code.name in ("x", "ph") and not (_breaks_line(code) or _role(code))


def _keeps_its_place(element: Element) -> bool:
    return element.attributes.get("canReorder") in ("no", "firstNo")


def add_content(inline: Inline, element: Element, text: str) -> None:
    content = element.content
    closers = _closers(content)
    opened: dict[int, int] = {}  # by the position of a closing code: its pair's number in `inline`
    protected_until = -1
    for position, child in enumerate(content):
        if position <= protected_until:
            continue
        if isinstance(child, str):
            inline.add_text(child)
            continue
        written = verbatim(text[child.start : child.end])
        if position in opened:
            inline.close(opened[position], written)
        elif position in closers and _is_protected(child):
            protected_until = closers[position]
            closer = content[protected_until]
            assert isinstance(closer, Element)
            inline.add_word(verbatim(text[child.start : closer.end]))
        elif position in closers and not _keeps_its_place(child):
            opened[closers[position]] = inline.open(written)
        elif _keeps_its_place(child) and (child.name in CODES or not child.content):
            inline.add_point(written)
        elif _is_protected(child) or is_entity(child, text) or _stands_for_a_word(child):
            inline.add_word(written)
        elif child.name in CODES or not child.content:
            inline.add_point(written, _breaks_line(child))
        else:
            _add_wrapper(inline, child, text)


def _add_wrapper(inline: Inline, element: Element, text: str) -> None:
    start_tag = verbatim(text[element.start : element.inside])
    end_tag = verbatim(text[element.inside_end : element.end])
    if _keeps_its_place(element):
        inline.add_point(start_tag)
        add_content(inline, element, text)
        inline.add_point(end_tag)
    else:
        number = inline.open(start_tag)
        add_content(inline, element, text)
        inline.close(number, end_tag)
