"""Finding a glossary's terms in a sentence."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from foldwise.text.casing import lower
from foldwise.text.markup import word_tokens
from foldwise.text.settings import TokenizerName


class Term(NamedTuple):
    start: int  # in the sentence's tokens
    end: int
    translations: list[str]


class Glossary:
    def __init__(self, pairs: Iterable[Sequence[str]], tokenizer: TokenizerName, language: str | None) -> None:
        self._language = language
        self._terms: dict[tuple[str, ...], dict[tuple[str, ...], list[str]]] = defaultdict(dict)  # by their folded form
        self._sizes: dict[str, set[int]] = defaultdict(set)  # by their first folded token
        for term, translation in pairs:
            if tokens := tuple(word_tokens(term, tokenizer, language)):
                folded, written = self._folded(tokens), " ".join(translation.split())
                if written not in (own := self._terms[folded].setdefault(tokens, [])):
                    own.append(written)
                self._sizes[folded[0]].add(len(tokens))

    def _folded(self, tokens: Sequence[str]) -> tuple[str, ...]:
        return tuple(lower(token, self._language).replace("’", "'") for token in tokens)

    def _translations(self, tokens: tuple[str, ...], begins: bool, shouting: bool) -> list[str]:
        """Text may capitalise a term's words. Only a sentence's start or a heading may differ from it in other ways."""
        spellings = self._terms.get(self._folded(tokens), {})
        if tokens in spellings:
            return spellings[tokens]
        plain = [token.replace("’", "'") for token in tokens]
        for spelling, translations in spellings.items():
            fits = (
                word.replace("’", "'") in (token, lower(token[0], self._language) + token[1:])
                or (begins and at == 0 and word[1:] == token[1:])
                for at, (word, token) in enumerate(zip(spelling, plain, strict=True))
            )
            if shouting or all(fits):
                return translations
        return []

    def find(self, tokens: Sequence[str], shouting: bool) -> list[Term]:
        """In order. Of terms that overlap the longest is taken, and of those the first."""
        if not self._terms:
            return []
        first_word = next((at for at, token in enumerate(tokens) if token[0].isalpha()), 0)
        found = [
            Term(start, start + size, translations)
            for start, token in enumerate(self._folded(tokens))
            for size in self._sizes.get(token, ())
            if start + size <= len(tokens)
            and (translations := self._translations(tuple(tokens[start : start + size]), start == first_word, shouting))
        ]
        chosen, taken = [], set[int]()
        for term in sorted(found, key=lambda own: own.start - own.end):
            if taken.isdisjoint(range(term.start, term.end)):
                chosen.append(term)
                taken.update(range(term.start, term.end))
        return sorted(chosen)
