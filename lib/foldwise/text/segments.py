"""What translating takes, and what it gives back."""

import hashlib
from dataclasses import dataclass, field
from typing import Literal, Self

from foldwise.progress import log

Origin = Literal["memory", "near match", "model", "untranslated"]
# What a stored translation must keep of its source, if the source is from a document:
Demands = Literal[
    "all",  # its tags and placeholders, unless it was stored under the text's own key
    "placeholders",  # these three are what msgfmt checks, by an entry's flags
    "printf",
    "line breaks",
]
_SIGNS = str.maketrans("0123456789abcdef", "#$%()*+,-/;=@^{}")


def context_key(context: str, source: str) -> str:
    """Return what a memory files a text under in one context. It has no words, so it is never a fuzzy match."""
    digest = hashlib.sha256(f"{context}\x04{source}".encode(errors="replace")).hexdigest()
    return "\x04" + digest[:24].translate(_SIGNS)


class SourceText(str):
    """A text of a document, with what its format knows of it. A plain string has the defaults."""

    context: str | None = None  # its key, or its msgctxt
    demands: Demands = "all"
    is_prose: bool = False  # whether it is running text, which has no menu keys
    protected: tuple[str, ...] = ()  # placeholders of the format's own, which move as words do

    def __new__(cls, text: str, **facts: object) -> Self:
        source = super().__new__(cls, text)
        source.__dict__ = facts
        return source

    @staticmethod
    def facts_of(text: str) -> "SourceText":
        return text if isinstance(text, SourceText) else _PLAIN


_PLAIN = SourceText("")


@dataclass(frozen=True)
class Translation:
    text: str
    score: float
    features: dict[str, list[float]]  # by the names that the model's weights have
    phrases: list[tuple[int, int, str, str]]  # in target order: source start, source end (exclusive), source, target


@dataclass(frozen=True)
class Segment:
    """A text's one translation. If none was sound, the origin is "untranslated" and the text is the source."""

    text: str
    origin: Origin
    match: int = 0  # in percent: how similar its sentences are to the memory's nearest sources
    terms: int = 0  # those of the glossary that it has
    score: float = 0.0  # the model's, of the sentences that it searched for
    confidence: float = field(default=0.0, compare=False)  # from 0 to 1: how close it should be to a translator's
    doubts: tuple[str, ...] = field(default=(), compare=False)  # the checks that it fails, such as 'no trace of "not"'

    @property
    def label(self) -> str:
        """The origin with the match rate, such as "near match 83%"."""
        return f"{self.origin} {self.match}%" if self.match else self.origin


def warn_of_untranslated(count: int) -> None:
    if count:
        log.warning(f"{count:,} texts are left untranslated, since no translation kept their tags and placeholders.")
