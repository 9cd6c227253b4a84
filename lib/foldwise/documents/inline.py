"""The text of an XLIFF segment or of an HTML block, with a tag or a placeholder of our own for each element in it."""

from collections.abc import Callable

import regex

from foldwise.text.markup import TAG, partners
from foldwise.text.verbatim import OWN

_OURS = regex.compile(rf"</?{OWN}\d+(?:br)?/?>|\{{{OWN}\d+\}}")
_NOT_XML = regex.compile(rf"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff{OWN}]")
_SPACES = regex.compile(r"[ \t\r\n\f]+")
_WORD_EDGE = regex.compile(rf"(?<=[\p{{L}}\p{{N}}])\{{({OWN}\d+)\}}|\{{({OWN}\d+)\}}(?=[\p{{L}}\p{{N}}])")
_AT_AN_END = regex.compile(rf"^\{{({OWN}\d+)\}}|(?<=[.!?:。])\{{({OWN}\d+)\}}")
Markup = Callable[[], str]  # it is called when the translation is written, by when an attribute may have its own


def escaped(text: str) -> str:
    return (
        _NOT_XML.sub(" ", text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")
    )


class Inline:
    def __init__(self) -> None:
        self._pieces: list[str] = []
        self._markup: dict[str, Markup] = {}

    def add_text(self, text: str) -> None:
        self._pieces.append(text.replace(OWN, ""))

    def _add(self, pattern: str, markup: Markup, number: int | None = None) -> int:
        number = len(self._markup) if number is None else number
        self._pieces.append(own := pattern.format(f"{OWN}{number}"))
        self._markup[own] = markup
        return number

    def open(self, markup: Markup) -> int:
        return self._add("<{}>", markup)

    def close(self, number: int, markup: Markup) -> None:
        self._add("</{}>", markup, number)

    def add_point(self, markup: Markup, breaks_line: bool = False) -> None:
        """Something that stays between the words around it."""
        self._add("<{}br/>" if breaks_line else "<{}/>", markup)

    def add_word(self, markup: Markup) -> None:
        """Something that stands for a word, and moves as one. Where it touches a word, it is taken for a point."""
        number = self._add("{{{}}}", markup)
        self._markup[f"<{OWN}{number}/>"] = markup

    def text(self, keeps_spaces: bool) -> str:
        text = "".join(self._pieces)
        for pattern in (_WORD_EDGE, _AT_AN_END):
            text = pattern.sub(lambda word: f"<{word[1] or word[2]}/>", text)
        return text if keeps_spaces else _SPACES.sub(" ", text)

    def has_words(self) -> bool:
        return any(map(str.isalpha, _OURS.sub("", "".join(self._pieces))))

    def written(self, source: str, translation: str) -> str | None:
        """As markup, in which the translation's own text can add no element. None if an element was lost or crossed."""
        if sorted(_OURS.findall(source)) != sorted(_OURS.findall(translation)):
            return None
        one, other = (len(partners(list(TAG.finditer("".join(_OURS.findall(own)))))) for own in (source, translation))
        if one != other:
            return None
        pieces, at = list[str](), 0
        for own in _OURS.finditer(translation):
            pieces, at = [*pieces, escaped(translation[at : own.start()]), self._markup[own[0]]()], own.end()
        return "".join(pieces) + escaped(translation[at:])
