"""The text of an XLIFF segment or of an HTML block, with a tag or a placeholder of ours for each element in it."""

from collections.abc import Callable

import regex

from foldwise.text.markup import TAG, partners
from foldwise.text.verbatim import ELEMENT_SIGN

_OURS = regex.compile(rf"</?{ELEMENT_SIGN}\d+(?:br)?/?>|\{{{ELEMENT_SIGN}\d+\}}")
_NOT_XML = regex.compile(rf"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff{ELEMENT_SIGN}]")
_SPACES = regex.compile(r"[ \t\r\n\f]+")
_WORD_EDGE = regex.compile(
    rf"(?<=[\p{{L}}\p{{N}}])\{{({ELEMENT_SIGN}\d+)\}}|\{{({ELEMENT_SIGN}\d+)\}}(?=[\p{{L}}\p{{N}}])"
)
_AT_AN_END = regex.compile(rf"^\{{({ELEMENT_SIGN}\d+)\}}|(?<=[.!?:。])\{{({ELEMENT_SIGN}\d+)\}}")
Markup = Callable[[], str]  # it is called when the translation is written, by when its attributes are translated too


def verbatim(markup: str) -> Markup:
    """Return markup that is written as it was read."""
    return lambda: markup


def escaped(text: str) -> str:
    return (
        _NOT_XML.sub(" ", text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")
    )


def _paired_tag_count(text: str) -> int:
    """Count our tags in a text that have a partner."""
    tags = "".join(_OURS.findall(text))
    return len(partners(list(TAG.finditer(tags))))


class Inline:
    """Collects a text and its elements in order, and puts the elements back into its translation."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._markup: dict[str, Markup] = {}

    def add_text(self, text: str) -> None:
        self._parts.append(text.replace(ELEMENT_SIGN, ""))

    def _add(self, pattern: str, markup: Markup, number: int | None = None) -> int:
        if number is None:
            number = len(self._markup)
        placeholder = pattern.format(f"{ELEMENT_SIGN}{number}")
        self._parts.append(placeholder)
        self._markup[placeholder] = markup
        return number

    def open(self, markup: Markup) -> int:
        return self._add("<{}>", markup)

    def close(self, number: int, markup: Markup) -> None:
        self._add("</{}>", markup, number)

    def add_point(self, markup: Markup, breaks_line: bool = False) -> None:
        """Add an element that stays between the words around it."""
        self._add("<{}br/>" if breaks_line else "<{}/>", markup)

    def add_word(self, markup: Markup) -> None:
        """Add an element that stands for a word, and moves as one. Where it touches a word, it counts as a point."""
        number = self._add("{{{}}}", markup)
        self._markup[f"<{ELEMENT_SIGN}{number}/>"] = markup

    def text(self, keeps_spaces: bool) -> str:
        text = "".join(self._parts)
        for pattern in (_WORD_EDGE, _AT_AN_END):
            text = pattern.sub(lambda word: f"<{word[1] or word[2]}/>", text)
        return text if keeps_spaces else _SPACES.sub(" ", text)

    def has_words(self) -> bool:
        return any(map(str.isalpha, _OURS.sub("", "".join(self._parts))))

    def written(self, source: str, translation: str) -> str | None:
        """Return the translation as markup, or None if an element was lost or crossed. Its text can add no element."""
        if sorted(_OURS.findall(source)) != sorted(_OURS.findall(translation)):
            return None
        if _paired_tag_count(source) != _paired_tag_count(translation):
            return None
        parts = []
        position = 0
        for placeholder in _OURS.finditer(translation):
            parts.append(escaped(translation[position : placeholder.start()]))
            parts.append(self._markup[placeholder[0]]())
            position = placeholder.end()
        return "".join(parts) + escaped(translation[position:])
