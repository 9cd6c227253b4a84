"""What translating gives back."""

from dataclasses import dataclass, field
from typing import Literal

from foldwise.progress import log

Origin = Literal["memory", "near match", "model", "untranslated"]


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
