"""A stretch of a document's text, with a tag or a placeholder of ours for each element in it."""

from collections.abc import Callable, Sequence

import regex

from foldwise.formats.common.chunks import Edit
from foldwise.text.markup import TAG, partners
from foldwise.text.segments import Segment, SourceText
from foldwise.text.verbatim import ELEMENT_SIGN

OURS = regex.compile(rf"</?{ELEMENT_SIGN}\d+(?:br|note)?/?>|\{{{ELEMENT_SIGN}\d+\}}")
_NOT_XML = regex.compile(rf"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff{ELEMENT_SIGN}]")
_SPACES = regex.compile(r"[ \t\r\n\f]+")
_WORD_EDGE = regex.compile(
    rf"(?<=[\p{{L}}\p{{N}}])\{{({ELEMENT_SIGN}\d+)\}}|\{{({ELEMENT_SIGN}\d+)\}}(?=[\p{{L}}\p{{N}}])"
)
_AT_AN_END = regex.compile(rf"^\{{({ELEMENT_SIGN}\d+)\}}|(?<=[.!?:。])\{{({ELEMENT_SIGN}\d+)\}}")
_BETWEEN_LINKS = regex.compile(r"[\s|·•/>›»–—-]*")
Markup = Callable[[], str]  # it is called when the translation is written, by when any text inside it is translated too


def verbatim(markup: str) -> Markup:
    """Return markup that is written as it was read."""
    return lambda: markup


def escaped(text: str) -> str:
    return (
        _NOT_XML.sub(" ", text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")
    )


def _paired_tag_count(text: str) -> int:
    """Count our tags in a text that have a partner."""
    tags = "".join(OURS.findall(text))
    return len(partners(list(TAG.finditer(tags))))


class Inline:
    """Collects a text and its elements in order, and puts the elements back into its translation."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._markup: dict[str, Markup] = {}
        self._links: set[int] = set()
        self._link_end: int | None = None  # where the last link ended among the parts, while nothing but a gap follows
        self._inner_texts: list[str] = []
        self._inner_segments: list[Segment] = []

    def add_text(self, text: str) -> None:
        self._parts.append(text.replace(ELEMENT_SIGN, ""))
        if not _BETWEEN_LINKS.fullmatch(text):
            self._link_end = None

    def _add(self, pattern: str, markup: Markup, number: int | None = None) -> int:
        if number is None:
            number = len(self._markup)
        placeholder = pattern.format(f"{ELEMENT_SIGN}{number}")
        self._parts.append(placeholder)
        self._markup[placeholder] = markup
        return number

    def open(self, markup: Markup, is_link: bool = False) -> int:
        """Links with no text between them, as in a menu, are translated apart."""
        if is_link and self._link_end is not None:
            self.add_point(verbatim(""), breaks_line=True)
            self._parts[self._link_end] += self._parts.pop()
            self.add_point(verbatim(""), breaks_line=True)
            self._link_end = None
        number = self._add("<{}>", markup)
        if is_link:
            self._links.add(number)
        return number

    def close(self, number: int, markup: Markup) -> None:
        self._add("</{}>", markup, number)
        if number in self._links:
            self._link_end = len(self._parts) - 1

    def add_point(self, markup: Markup, breaks_line: bool = False) -> None:
        """Add an element that stays between the words around it."""
        self._add("<{}br/>" if breaks_line else "<{}/>", markup)

    def add_note(self, markup: Markup) -> None:
        """Add a footnote's mark or the like, which follows the word before it wherever that goes."""
        self._add("<{}note/>", markup)

    def add_word(self, markup: Markup) -> None:
        """Add an element that stands for a word, and moves as one. Where it touches a word, it counts as a point."""
        number = self._add("{{{}}}", markup)
        self._markup[f"<{ELEMENT_SIGN}{number}/>"] = markup

    def inner(self, edit: Edit) -> Markup:
        """Return the markup of an element that has texts of its own, such as a footnote or a tag with a title."""
        first = len(self._inner_texts)
        self._inner_texts += edit.texts
        place = slice(first, first + len(edit.texts))

        def markup() -> str:
            segments = self._inner_segments[place]
            written = edit.write(segments)
            self._inner_segments[place] = segments
            return written

        return markup

    def text(self, keeps_spaces: bool) -> str:
        text = "".join(self._parts)
        for pattern in (_WORD_EDGE, _AT_AN_END):
            text = pattern.sub(lambda word: f"<{word[1] or word[2]}/>", text)
        return text if keeps_spaces else _SPACES.sub(" ", text)

    def has_words(self) -> bool:
        return any(map(str.isalpha, OURS.sub("", "".join(self._parts))))

    def written(self, source: str, translation: str, escape: Callable[[str], str] = escaped) -> str | None:
        """Return the translation as markup, or None if an element was lost or crossed. Its text can add no element.

        `escape` and the elements' markup are called in the translation's order.
        """
        if sorted(OURS.findall(source)) != sorted(OURS.findall(translation)):
            return None
        if _paired_tag_count(source) != _paired_tag_count(translation):
            return None
        parts = []
        position = 0
        for placeholder in OURS.finditer(translation):
            parts.append(escape(translation[position : placeholder.start()]))
            parts.append(self._markup[placeholder[0]]())
            position = placeholder.end()
        return "".join(parts) + escape(translation[position:])

    def edit(
        self, start: int, end: int, source: str, original: Sequence[Markup], write: Callable[[str], str | None]
    ) -> Edit | None:
        """Return the edit that translates this as prose, or None if there is nothing to translate.

        `write` turns a translation into markup. Where it cannot, or nothing has changed, the `original` stays.
        """
        texts = [*self._inner_texts, *([SourceText(source, is_prose=True)] if self.has_words() else [])]
        inner_count = len(self._inner_texts)

        def write_all(segments: list[Segment]) -> str:
            self._inner_segments = segments[:inner_count]
            written = None
            if len(texts) > inner_count and segments[-1].origin != "untranslated" and segments[-1].text != source:
                written = write(segments[-1].text)
                if written is None:
                    segments[-1] = Segment(source, "untranslated")
            if written is None:
                written = "".join(markup() for markup in original)
            segments[:inner_count] = self._inner_segments
            return written

        return Edit(start, end, texts, write_all) if texts else None
