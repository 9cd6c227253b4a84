"""Word and PowerPoint files (ECMA-376). Their paragraphs are alike, but for the names of some elements."""

import functools
import re
import zipfile
from collections.abc import Iterator

from foldwise.formats.common import archives
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, Edit, combined
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.xmltree import Element, parse
from foldwise.formats.prose.runs import CODE_STYLE, Item, Object, ObjectKind, Run, Style, paragraph_edit
from foldwise.text.tokenizer import primary

PARTS = re.compile(
    r"word/(?:document|header|footer|footnotes|endnotes|comments|styles)\d*\.xml"
    r"|ppt/(?:slides|notesSlides)/\w+\.xml|(?:word|ppt)/(?:charts/chart|diagrams/(?:data|drawing))\d*\.xml"
)
WRAPPERS = {"hyperlink", "ins", "moveTo", "smartTag", "sdt", "sdtContent", "customXml", "bdo", "dir"}
PROPERTIES = {"pPr", "endParaRPr"}  # of a paragraph, around its content
TRACES = {"proofErr", "lastRenderedPageBreak"}  # of the editor's work, which it makes anew
CHARACTERS = {"noBreakHyphen": "\u2011", "softHyphen": ""}
KINDS: dict[str, ObjectKind] = {
    **dict.fromkeys(["br", "cr", "tab"], "break"),
    **dict.fromkeys(["fldSimple", "fld", "oMath", "sym", "object"], "word"),
    **dict.fromkeys(["footnoteReference", "endnoteReference"], "note"),
}
# What does not show: the language, and the state of the spelling checker.
_UNSEEN = re.compile(r'<\w+:(?:lang|noProof)\b[^>]*>|\s(?:lang|altLang|dirty|err|smtClean|noProof|\w+:hint)="[^"]*"')
_EMPTY = re.compile(r"<\w+:rFonts\s*/>|</?\w+:rPr\s*/?>")
_RAISED = re.compile(r'vertAlign[^>]*"su|\sbaseline="-?[1-9]|"(?:Foot|End)noteReference"')
_LANGUAGE = re.compile(r'(<\w+:lang\b[^>]*?\s\w+:val="|<\w+:(?:rPr|endParaRPr)\b[^>]*?\slang=")([\w-]+)')


def _with_language(markup: str, task: DocumentTask) -> str:
    """Tell the spelling checker of the new language, where it was told of the old one."""

    def changed(found: re.Match[str]) -> str:
        is_source = task.target_lang and primary(found[2]) == primary(task.source_lang)
        return found[1] + str(task.target_lang).replace("_", "-") if is_source else found[0]

    return _LANGUAGE.sub(changed, markup)


def _field_mark(element: Element) -> str | None:
    """Return "begin", "separate" or "end" for the character that marks such a place in a field."""
    return next((value for name, value in element.attributes.items() if name.endswith("fldCharType")), None)


class _Part:
    def __init__(self, text: str) -> None:
        self._text = text
        self._paragraph_edit = functools.cache(self._new_paragraph_edit)  # one within another is asked for twice

    def _written(self, element: Element) -> str:
        return self._text[element.start : element.end]

    def paragraph_edits(self, element: Element) -> Iterator[Edit]:
        """Yield an edit for each of the outermost paragraphs within an element."""
        for child in element.content:
            if isinstance(child, Element) and child.name == "p":
                yield from filter(None, [self._paragraph_edit(child)])
            elif isinstance(child, Element):
                yield from self.paragraph_edits(child)

    def _object(self, element: Element, before: str = "", after: str = "") -> Object:
        edit = combined(self._text, element.start, element.end, self.paragraph_edits(element))
        markup = edit._replace(write=lambda segments: before + edit.write(segments) + after)
        kind = KINDS.get(element.name, "point")
        return Object(kind, markup if edit.texts else before + self._written(element) + after)

    def _run_items(self, run: Element) -> Iterator[tuple[Item, Element]]:
        properties = run.child("rPr")
        written = self._written(properties) if properties else ""
        prefix = run.tag.removesuffix("r")
        space = "" if prefix == "a:" else ' xml:space="preserve"'
        named_style = re.search(r'rStyle [^>]*"([^"]*)"', written)
        style = Style(
            look=_EMPTY.sub("", _UNSEEN.sub("", written)),
            before=f"<{run.tag}>{written}<{prefix}t{space}>",
            after=f"</{prefix}t></{run.tag}>",
            is_raised=bool(_RAISED.search(written)),
            is_code=bool(named_style and CODE_STYLE.search(named_style[1])),
        )
        for child in run.content:
            if isinstance(child, str) or child is properties or child.name in TRACES:
                continue
            if child.name == "t" or child.name in CHARACTERS:
                yield Run(style, CHARACTERS.get(child.name, child.text())), child
            else:
                yield self._object(child, f"<{run.tag}>{written}", f"</{run.tag}>"), child

    def _items(self, children: list[Element]) -> list[Item]:
        items: list[Item] = []
        fields: list[
            list[int]
        ] = []  # for each that is open: where it begins among the items, and where its result does
        for child in children:
            if child.name in WRAPPERS and child.content:
                items.append(Object("open", self._text[child.start : child.inside], child.name == "hyperlink"))
                items += self._items([inner for inner in child.content if isinstance(inner, Element)])
                items.append(Object("close", self._text[child.inside_end : child.end]))
            elif child.name == "r":
                for item, element in self._run_items(child):
                    items.append(item)
                    mark = _field_mark(element)
                    if mark == "begin":
                        fields.append([len(items) - 1])
                    elif mark == "separate" and fields:
                        fields[-1].append(len(items))
                    elif mark == "end" and fields:
                        _close_field(items, *fields.pop()[:2])
            elif child.name not in TRACES:
                items.append(self._object(child))
        return items

    def _new_paragraph_edit(self, paragraph: Element) -> Edit | None:
        children = [child for child in paragraph.content if isinstance(child, Element) and child.name not in PROPERTIES]
        properties = paragraph.child("pPr")
        style = properties.child("pStyle") if properties else None
        if not children or (style and CODE_STYLE.search(" ".join(style.attributes.values()))):
            return None
        original = combined(self._text, children[0].start, children[-1].end, self.paragraph_edits(paragraph))
        return paragraph_edit(self._items(children), original, _escaped)


def _escaped(text: str) -> str:
    return escaped(re.sub(r"[\r\n]+", " ", text))


def _close_field(items: list[Item], begin: int, result: int | None = None) -> None:
    """A link's text is translated. Any other field's result is the program's, and moves as a word."""

    def written(part: list[Item]) -> str:
        return "".join(
            item.style.before + escaped(item.text) + item.style.after if isinstance(item, Run) else str(item.markup)
            for item in part
        )

    if any(isinstance(item, Object) and not isinstance(item.markup, str) for item in items[begin:]):
        return
    instruction = written(items[begin:result])
    if result and "HYPERLINK" in instruction:
        items[-1] = Object("close", written(items[-1:]))
        items[begin:result] = [Object("open", instruction, is_link=True)]
    else:
        items[begin:] = [Object("word", written(items[begin:]))]


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    with archives.opened(task.file) as archive:
        names = list(filter(PARTS.fullmatch, archive.namelist()))
        if not (names or "ppt/presentation.xml" in archive.namelist()):
            raise zipfile.BadZipFile("it holds neither a document nor slides")
    names.sort(key=lambda name: (not name.startswith("word/document"), len(name), name))

    def edits_of(_: str, text: str) -> Iterator[Edit]:
        return _Part(text).paragraph_edits(parse(text))

    return archives.edited_archive(task.file, names, edits_of, lambda text: _with_language(text, task))
