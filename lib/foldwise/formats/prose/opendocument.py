"""OpenDocument texts and presentations."""

import functools
import re
import zipfile
from collections.abc import Iterator

from foldwise.formats.common import archives
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, Edit, combined
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.xmltree import Element, parse
from foldwise.formats.prose.runs import CODE_STYLE, Item, Object, Run, Style, paragraph_edit
from foldwise.text.tokenizer import primary

PARTS = ("content.xml", "styles.xml")  # the second has the headers and footers
PARAGRAPHS = {"p", "h"}
WRAPPERS = {"a", "meta"}
BREAKS = {"line-break", "tab"}
MOST_SPACES = 1000  # that one element is taken to stand for
_UNSEEN = re.compile(r"rsid|language|country")  # among the names of a style's properties
_MONOSPACED = re.compile(r"(?i)courier|consolas|menlo|\bmono\b")
_LANGUAGE = re.compile(r'fo:language="(\w+)"(?: fo:country="\w+")?')


def _attribute(element: Element, name: str) -> str:
    return next((value for key, value in element.attributes.items() if key.rpartition(":")[2] == name), "")


def _escaped(text: str) -> str:
    """Spaces in a row would count as one."""
    written = escaped(re.sub(r"[\r\n\t]+", " ", text))
    return re.sub("(?<= ) +", lambda spaces: f'<text:s text:c="{len(spaces[0])}"/>', written)


def _monospaced_styles(root: Element) -> set[str]:
    return {
        _attribute(style, "name")
        for style in root.descendants()
        if style.name == "style"
        and any(_MONOSPACED.search(_attribute(inner, "font-name")) for inner in style.descendants())
    }


def _code_styles(roots: list[Element]) -> set[str]:
    """Return the styles whose font sets code apart. It does not in a typescript, where most paragraphs have it."""
    monospaced = set().union(*map(_monospaced_styles, roots))
    used = [_attribute(element, "style-name") for element in roots[0].descendants() if element.name in PARAGRAPHS]
    return monospaced if 2 * sum(name in monospaced for name in used) < len(used) else set()


class _Part:
    def __init__(self, text: str, code_styles: set[str]) -> None:
        self._code_styles = code_styles
        self._text = text
        self._paragraph_edit = functools.cache(self._new_paragraph_edit)  # one within another is asked for twice
        self.root = parse(text)
        self._looks: dict[str, str] = {}  # by the name of an automatic style: what it does
        for element in self.root.descendants():
            if element.name == "style" and element.parent and element.parent.name == "automatic-styles":
                properties = (item for inner in element.descendants() for item in inner.attributes.items())
                seen = sorted(f"{name}={value}" for name, value in properties if not _UNSEEN.search(name))
                self._looks[_attribute(element, "name")] = _attribute(element, "parent-style-name") + " ".join(seen)

    def _look(self, element: Element) -> str:
        name = _attribute(element, "style-name")
        return self._looks.get(name, name)

    def _is_code(self, paragraph: Element) -> bool:
        return _attribute(paragraph, "style-name") in self._code_styles or bool(
            CODE_STYLE.search(self._look(paragraph))
        )

    def paragraph_edits(self, element: Element) -> Iterator[Edit]:
        """Yield an edit for each of the outermost paragraphs within an element."""
        for child in element.content:
            if not isinstance(child, Element) or child.name == "tracked-changes":
                continue
            if child.name not in PARAGRAPHS:
                yield from self.paragraph_edits(child)
            elif child.content and not self._is_code(child):
                yield self._paragraph_edit(child)

    def _new_paragraph_edit(self, paragraph: Element) -> Edit:
        original = combined(self._text, paragraph.inside, paragraph.inside_end, self.paragraph_edits(paragraph))
        return paragraph_edit(list(self._items(paragraph, Style("", "", ""))), original, _escaped)

    def _within(self, span: Element, outer: Style) -> Style:
        look = outer.look + self._look(span)
        return Style(
            look=look,
            before=outer.before + self._text[span.start : span.inside],
            after=self._text[span.inside_end : span.end] + outer.after,
            is_raised=bool(re.search("text-position=(?!0%)", look)),
            is_code=bool(CODE_STYLE.search(look)),
        )

    def _object(self, element: Element, style: Style) -> Object:
        edit = combined(self._text, element.start, element.end, self.paragraph_edits(element))
        if edit.texts:
            return Object(
                "note" if element.name == "note" else "point",
                edit._replace(write=lambda segments: style.before + edit.write(segments) + style.after),
            )
        written = style.before + self._text[element.start : element.end] + style.after
        is_field = bool(element.text().strip()) and element.name not in ("frame", "note", "annotation")
        return Object("break" if element.name in BREAKS else "word" if is_field else "point", written)

    def _items(self, element: Element, style: Style) -> Iterator[Item]:
        for child in element.content:
            if isinstance(child, str):
                yield Run(style, re.sub(r"[ \t\r\n]+", " ", child))
            elif child.name == "s":
                count = _attribute(child, "c")
                yield Run(style, " " * min(int(count) if count.isdecimal() else 1, MOST_SPACES))
            elif child.name == "span":
                yield from self._items(child, self._within(child, style))
            elif child.name in WRAPPERS and child.content and child.tag.startswith("text:"):
                yield Object("open", self._text[child.start : child.inside], is_link=child.name == "a")
                yield from self._items(child, style)
                yield Object("close", self._text[child.inside_end : child.end])
            elif child.name != "soft-page-break":
                yield self._object(child, style)


def _with_language(markup: str, task: DocumentTask) -> str:
    """Tell the spelling checker of the new language, where it was told of the old one."""
    if not task.target_lang:
        return markup
    region = re.search(r"[-_]([A-Za-z]{2})$", task.target_lang)
    new = f'fo:language="{primary(task.target_lang)}" fo:country="{region[1].upper() if region else "none"}"'

    def changed(found: re.Match[str]) -> str:
        if found[1] != primary(task.source_lang):
            return found[0]
        return new if "country" in found[0] else new.partition(" ")[0]

    return _LANGUAGE.sub(changed, markup)


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    with archives.opened(task.file) as archive:
        names = [name for name in PARTS if name in archive.namelist()]
        if PARTS[0] not in names:
            raise zipfile.BadZipFile(f"it has no {PARTS[0]}")
        code_styles = _code_styles([parse(archives.xml_part(task.file, archive, name)[0]) for name in names])

    def edits_of(_: str, text: str) -> Iterator[Edit]:
        part = _Part(text, code_styles)
        return part.paragraph_edits(part.root)

    return archives.edited_archive(task.file, names, edits_of, lambda text: _with_language(text, task))
