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
    is_required: bool = True  # a glossary's is. A dictionary's only fills a gap in what the model knows.


class Glossary:
    def __init__(self, pairs: Iterable[Sequence[str]], tokenizer: TokenizerName, language: str | None) -> None:
        self._language = language
        # The translations, by a term's folded tokens and then by its tokens as they are spelt.
        self._terms: dict[tuple[str, ...], dict[tuple[str, ...], list[str]]] = defaultdict(dict)
        self._sizes: dict[str, set[int]] = defaultdict(set)  # the terms' lengths, by their first folded token
        for term, translation in pairs:
            if tokens := tuple(word_tokens(term, tokenizer, language)):
                folded = self._folded(tokens)
                written = " ".join(translation.split())
                translations = self._terms[folded].setdefault(tokens, [])
                if written not in translations:
                    translations.append(written)
                self._sizes[folded[0]].add(len(tokens))

    def _folded(self, tokens: Sequence[str]) -> tuple[str, ...]:
        return tuple(lower(token, self._language).replace("’", "'") for token in tokens)

    def has_spelling(self, tokens: Sequence[str]) -> bool:
        """Tell whether a term is listed with just these capitals."""
        return tuple(tokens) in self._terms.get(self._folded(tokens), {})

    def _spelling_fits(self, spelling: tuple[str, ...], tokens: tuple[str, ...], begins_sentence: bool) -> bool:
        for position, (word, written) in enumerate(zip(spelling, tokens, strict=True)):
            token = written.replace("’", "'")
            uncapitalised = lower(token[0], self._language) + token[1:]
            if word.replace("’", "'") in (token, uncapitalised):
                continue
            if not (begins_sentence and position == 0 and word[1:] == token[1:]):
                return False
        return True

    def _translations(self, tokens: tuple[str, ...], begins_sentence: bool, all_capitals: bool) -> list[str]:
        """Return the translations of the term that these tokens spell, if any.

        Text may capitalise a term's words. Only a sentence's start or a heading may differ from it in other ways.
        """
        spellings = self._terms.get(self._folded(tokens), {})
        if tokens in spellings:
            return spellings[tokens]
        for spelling, translations in spellings.items():
            if all_capitals or self._spelling_fits(spelling, tokens, begins_sentence):
                return translations
        return []

    def _occurrences(self, tokens: Sequence[str], all_capitals: bool) -> list[Term]:
        first_word = next((position for position, token in enumerate(tokens) if token[0].isalpha()), 0)
        terms = []
        for start, token in enumerate(self._folded(tokens)):
            for size in self._sizes.get(token, ()):
                end = start + size
                if end > len(tokens):
                    continue
                translations = self._translations(tuple(tokens[start:end]), start == first_word, all_capitals)
                if translations:
                    terms.append(Term(start, end, translations))
        return terms

    def find(self, tokens: Sequence[str], all_capitals: bool) -> list[Term]:
        """Return a sentence's terms in order. Of terms that overlap the longest is taken, and of those the first."""
        if not self._terms:
            return []
        longest_first = sorted(self._occurrences(tokens, all_capitals), key=lambda term: term.start - term.end)
        chosen = []
        taken: set[int] = set()
        for term in longest_first:
            if taken.isdisjoint(range(term.start, term.end)):
                chosen.append(term)
                taken.update(range(term.start, term.end))
        return sorted(chosen)
