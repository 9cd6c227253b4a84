"""The words of a grammar or a labeller. Rare and unknown ones are known by their signatures."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Int32Array
from foldwise.files.manifest import read_word_list, write_word_list

COMMON_SIGNATURE = 5  # rare words that must share a signature before it is trusted
UNKNOWN = -1


def signatures(word: str) -> list[tuple[str, str]]:
    """Shapes and endings, the most telling first. Nothing in them is particular to one language."""
    letters = [letter for letter in word if letter.isalpha()]
    upper = sum(map(str.isupper, letters))
    case = "" if not letters else "lower" if not upper else "upper" if upper == len(letters) else "mixed"
    case = "title" if upper == 1 and word[0].isupper() and len(letters) > 1 else case
    shape = " ".join(filter(None, [case, "digit" * any(map(str.isdigit, word)), "hyphen" * ("-" in word)])) or "other"
    endings = [word[-size:].lower() for size in (4, 3, 2, 1) if len(word) > size + 1 and word[-size:].isalpha()]
    return [*((shape, ending) for ending in endings), (shape, ""), ("", "")]


@dataclass(frozen=True)
class Terminals:
    """Numbered with the words first, and then the signatures."""

    words: list[str]
    signatures: list[tuple[str, str]]

    @classmethod
    def of(cls, counts: Mapping[str, int], least: int) -> "Terminals":
        """Each rare word goes to its most telling signature that enough others have too."""
        rare = [signatures(word) for word, count in counts.items() if count < least]
        shared = Counter(signature for own in rare for signature in own)
        used = {next((one for one in own if shared[one] >= COMMON_SIGNATURE), own[-1]) for own in rare}
        return cls(sorted(word for word, count in counts.items() if count >= least), sorted(used))

    def __len__(self) -> int:
        return len(self.words) + len(self.signatures)

    @functools.cached_property
    def ids(self) -> dict[object, int]:
        return {one: i for i, one in enumerate([*self.words, *self.signatures])}

    def signature(self, word: str) -> int:
        return next((self.ids[one] for one in signatures(word) if one in self.ids), UNKNOWN)

    def number(self, words: Iterable[str]) -> Int32Array:
        return np.array([self.ids[word] if word in self.ids else self.signature(word) for word in words], np.int32)

    def spell(self, terminal: int) -> str:
        if terminal < len(self.words):
            return self.words[terminal]
        shape, ending = self.signatures[terminal - len(self.words)]
        return f"<unknown:{shape.replace(' ', '+')}:{ending}>"


def write_terminals(folder: Path, terminals: Terminals) -> list[tuple[str, str]]:
    """Returns the signatures, which go in the manifest."""
    write_word_list(folder, terminals.words)
    return terminals.signatures


def read_terminals(folder: Path, listed: Iterable[Sequence[str]]) -> Terminals:
    return Terminals(read_word_list(folder), [(shape, ending) for shape, ending in listed])
