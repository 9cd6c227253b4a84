"""A model's dictionary: translations for the words that its corpus lacks. They enter the search as terms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.arrays.npy import map_array
from foldwise.text.casing import lower
from foldwise.text.settings import TokenizerName
from foldwise.translation.memory.glossary import Glossary, Term

DICTIONARY = "dictionary.npy"  # UTF-8, with a line per pair: a word, a tab, and one of its translations
LONGEST_PARTICLE = 3  # letters of a word that stays small in a heading, such as `the`


def write_dictionary(folder: Path, pairs: Sequence[tuple[str, str]]) -> None:
    text = "\n".join(f"{word}\t{translation}" for word, translation in pairs)
    np.save(folder / DICTIONARY, np.frombuffer(text.encode(), np.uint8))


def open_dictionary(folder: Path) -> Array | None:
    return map_array(folder / DICTIONARY) if (folder / DICTIONARY).exists() else None


def _has_run(tokens: Sequence[str], run: Sequence[str]) -> bool:
    return any(tokens[start : start + len(run)] == run for start in range(len(tokens)))


class Dictionary:
    def __init__(self, stored: Array, tokenizer: TokenizerName, language: str | None) -> None:
        lines = stored.tobytes().decode().split("\n")
        self._entries = Glossary((line.split("\t") for line in lines), tokenizer, language)
        self._language = language

    def _lowered(self, tokens: Sequence[str]) -> list[str]:
        return [lower(token, self._language) for token in tokens]

    def _is_name(self, tokens: Sequence[str], term: Term) -> bool:
        """Tell `Mr. Baker` from `baker`: by a capital that neither the entry, its place nor a heading explains."""
        is_first_word = not any(token[0].isalpha() for token in tokens[: term.start])
        if is_first_word or not tokens[term.start].istitle():
            return False
        has_small_word = any(token.islower() and len(token) > LONGEST_PARTICLE for token in tokens)
        is_heading = not has_small_word and tokens[-1] not in (".", "?", "!")
        return not is_heading and not self._entries.has_spelling(tokens[term.start : term.end])

    def find(self, tokens: Sequence[str], all_capitals: bool) -> list[Term]:
        """Return a sentence's entries, in order."""
        terms = self._entries.find(tokens, all_capitals)
        return [term._replace(is_required=False) for term in terms if not self._is_name(tokens, term)]

    def is_shown(self, term: Term, tokens: Sequence[str], examples: Sequence[Sequence[str]]) -> bool:
        """Tell whether one of some other sentences has a term too."""
        run = self._lowered(tokens[term.start : term.end])
        return any(_has_run(self._lowered(example), run) for example in examples)
