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


def _letter_case(word: str) -> str:
    letters = [letter for letter in word if letter.isalpha()]
    capitals = sum(map(str.isupper, letters))
    if not letters:
        return ""
    if not capitals:
        return "lower"
    if capitals == len(letters):
        return "upper"
    return "title" if capitals == 1 and word[0].isupper() else "mixed"


def _shape(word: str) -> str:
    traits = []
    if case := _letter_case(word):
        traits.append(case)
    if any(map(str.isdigit, word)):
        traits.append("digit")
    if "-" in word:
        traits.append("hyphen")
    return " ".join(traits) or "other"


def signatures(word: str) -> list[tuple[str, str]]:
    """Return a word's pairs of shape and ending, the most telling first. None is particular to one language."""
    shape = _shape(word)
    endings = [word[-size:].lower() for size in (4, 3, 2, 1) if len(word) > size + 1 and word[-size:].isalpha()]
    return [(shape, ending) for ending in endings] + [(shape, ""), ("", "")]


@dataclass(frozen=True)
class Terminals:
    """Numbered with the words first, and then the signatures."""

    words: list[str]
    signatures: list[tuple[str, str]]

    @classmethod
    def of(cls, counts: Mapping[str, int], least: int) -> "Terminals":
        """Keep the words seen `least` times. A rarer one goes to its most telling signature that enough others have."""
        signatures_of_rare = [signatures(word) for word, count in counts.items() if count < least]
        shared = Counter(signature for choices in signatures_of_rare for signature in choices)
        used = set()
        for choices in signatures_of_rare:
            common = [signature for signature in choices if shared[signature] >= COMMON_SIGNATURE]
            used.add(common[0] if common else choices[-1])
        frequent = [word for word, count in counts.items() if count >= least]
        return cls(sorted(frequent), sorted(used))

    def __len__(self) -> int:
        return len(self.words) + len(self.signatures)

    @functools.cached_property
    def ids(self) -> dict[object, int]:
        return {terminal: i for i, terminal in enumerate([*self.words, *self.signatures])}

    def signature(self, word: str) -> int:
        return next((self.ids[signature] for signature in signatures(word) if signature in self.ids), UNKNOWN)

    def number(self, words: Iterable[str]) -> Int32Array:
        return np.array([self.ids[word] if word in self.ids else self.signature(word) for word in words], np.int32)

    def spell(self, terminal: int) -> str:
        if terminal < len(self.words):
            return self.words[terminal]
        shape, ending = self.signatures[terminal - len(self.words)]
        return f"<unknown:{shape.replace(' ', '+')}:{ending}>"


def write_terminals(folder: Path, terminals: Terminals) -> list[tuple[str, str]]:
    """Write the words, and return the signatures, which go in the manifest."""
    write_word_list(folder, terminals.words)
    return terminals.signatures


def read_terminals(folder: Path, listed: Iterable[Sequence[str]]) -> Terminals:
    return Terminals(read_word_list(folder), [(shape, ending) for shape, ending in listed])
