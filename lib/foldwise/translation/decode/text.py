"""From tokens to a model's word ids, and back."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from foldwise.arrays.flat import Int32Array, Ragged, offsets
from foldwise.corpus.vocabulary import UNKNOWN, Vocabulary
from foldwise.text.casing import lower
from foldwise.text.markup import word_tokens
from foldwise.text.subwords import cut, shown
from foldwise.text.tokenizer import tokenize
from foldwise.text.verbatim import DOUBLE_QUOTES, is_kept
from foldwise.translation.model.model import TextRules
from foldwise.translation.words.compounds import split_compound
from foldwise.translation.words.units import join_tokens

LONGEST_PIECE = 200  # words; a longer sentence is translated in pieces, so that its time is linear in its length
WELL_KNOWN = 5  # occurrences on each side
LONGEST_ACRONYM = 4  # letters


class Usage:
    """What a vocabulary says of the words that stand in for others. It is worked out once, when first needed."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary

    @functools.cached_property
    def stand_ins(self) -> dict[int, str]:
        """The commonest placeholder for a string under 0, and the commonest number of each length."""
        words, counts = (
            self._vocabulary.words,
            np.minimum(self._vocabulary.source_counts, self._vocabulary.target_counts),
        )
        found: dict[int, str] = {}
        for number in np.argsort(-counts, kind="stable")[
            : min(np.count_nonzero(counts >= WELL_KNOWN), 20_000)
        ].tolist():
            word = words[number]
            if (word.isdecimal() and word.isascii() and int(word) > 1) or word in ("%s", "%1", "%@", "{0}", "{}"):
                found.setdefault(len(word) if word.isdecimal() else 0, word)
        return found


class Codec:
    """For one batch. Words that the model does not know get further ids, so that they can be passed through."""

    def __init__(self, rules: TextRules, vocabulary: Vocabulary, usage: Usage | None = None) -> None:
        self.rules, self._vocabulary, self._usage = rules, vocabulary, usage or Usage(vocabulary)
        self.new_words: list[str] = []
        self._new_ids: dict[str, int] = {}
        self._cuts: dict[tuple[str, bool], list[str]] = {}

    def source_count(self, word: str) -> int:
        return self._vocabulary.source_count(word)

    def target_count(self, word: str) -> int:
        return int(self._vocabulary.target_counts[self._vocabulary.ids.get(word, UNKNOWN)])

    def knows_in_any_case(self, word: str) -> bool:
        """Of a source word in lower case."""
        return bool(self.source_count(word) or self.source_count(word.capitalize()))

    def is_marked_word(self, written: str, joined: str) -> bool:
        """Whether the mark in a word such as `Res_ume` is a menu key."""
        return not self.source_count(written) and self.knows_in_any_case(lower(joined, self.rules.source_lang))

    def is_stressed(self, token: str) -> bool:
        """Whether a word in capitals is an ordinary one. A short one may well be an acronym, and is left alone."""
        is_new = len(token) > LONGEST_ACRONYM and not self.source_count(token)
        return is_new and self.knows_in_any_case(lower(token, self.rules.source_lang))

    def stand_in(self, token: str, is_number: bool) -> str:
        """For a number, placeholder or path: itself if the model knows it well, or else one like it that it does."""
        if min(self.source_count(token), self.target_count(token)) >= WELL_KNOWN:
            return token
        return self._usage.stand_ins.get((min(len(token), 4) if token.isdecimal() else 2) if is_number else 0, token)

    def usual_quote(self, token: str, opens: bool) -> str:
        """For one of a pair of quotes. A single one could also be an apostrophe, so a double one takes its place."""
        if token in "'‘’‚" or (token in DOUBLE_QUOTES and self.source_count(token) < WELL_KNOWN):
            return max('"' + ("“«「" if opens else "”»」"), key=self.source_count)
        return token

    def _usual_form(self, token: str, first: bool, is_target: bool) -> str:
        """A first word takes its commoner case. Any other changes only if the model does not know it as it is."""
        count, language = (
            (self.target_count, self.rules.target_lang) if is_target else (self.source_count, self.rules.source_lang)
        )
        if not first and count(token):
            return token
        forms = [token]
        if token[1:] == token[1:].lower() or (token.isupper() and len(token) > LONGEST_ACRONYM):
            forms += [small := lower(token, language), small.capitalize() if token.isupper() else token]
        forms += [form.replace("'", "’") if "'" in form else form.replace("’", "'") for form in forms]
        return max(forms, key=count)

    def cased(self, tokens: list[str], begins: bool = True, is_target: bool = False) -> list[str]:
        if self.rules.tokenizer == "none":
            return tokens
        return [
            token if is_kept(token) else self._usual_form(token, begins and at == 0, is_target)
            for at, token in enumerate(tokens)
        ]

    def _joined(self, words: list[str]) -> list[str]:
        return join_tokens(words, self.rules.units) if self.rules.units else words

    def _cut(self, words: list[str], is_target: bool) -> list[str]:
        if self.rules.subword_sides not in ("both", "target" if is_target else "source"):
            return words
        ids, counts = (
            self._vocabulary.ids,
            self._vocabulary.target_counts if is_target else self._vocabulary.source_counts,
        )
        for word in words:
            if (word, is_target) not in self._cuts:
                self._cuts[word, is_target] = cut(word, self.rules.pieces, lambda piece: counts[ids.get(piece, 0)])
        return [piece for word in words for piece in self._cuts[word, is_target]]

    def parts(self, word: str, is_target: bool = False) -> list[str]:
        """What a word is cut into."""
        if is_target:
            return self._cut([word], is_target)
        if self.rules.tokenizer != "none" and not self.source_count(word):
            if is_kept(word) or (word.isascii() and word[1:] != word[1:].lower()):  # an acronym, a unit or a name
                return [word]
            # A model that was trained on text which `tokenize` cut knows some words only in those parts.
            parts = [] if word.isascii() and "'" not in word else tokenize(word, "moses", self.rules.source_lang)
            if len(parts) > 1 and all(map(self.source_count, parts)):
                return parts
        return split_compound(word, self._vocabulary) if self.rules.compounds else self._cut([word], is_target=False)

    def units(self, forms: list[str]) -> list[tuple[str, int, int]]:
        """Each with the tokens that it joins."""
        found, end = [], 0
        for unit in self._joined(forms):
            start, size = end, 0
            while size < len(unit):
                size, end = size + len(forms[end]), end + 1
            found.append((unit, start, end))
        return found

    def words_with_spans(self, forms: list[str]) -> Iterator[tuple[str, int, int]]:
        """The model's words for some `cased` source tokens, each with the tokens that it comes from."""
        return ((word, start, end) for unit, start, end in self.units(forms) for word in self.parts(unit))

    def source_tokens(self, line: str) -> list[str]:
        return word_tokens(line, self.rules.tokenizer, self.rules.source_lang) if line.strip() else []

    def source_words(self, tokens: list[str], begins: bool = True) -> list[str]:
        """Tokens as training would have seen them, if they begin a sentence or not."""
        return [word for word, _, _ in self.words_with_spans(self.cased(tokens, begins))]

    def target_words(self, line: str, source: str = "") -> list[str]:
        tokens = word_tokens(line, self.rules.tokenizer, self.rules.target_lang, source)
        return self._cut(self._joined(self.cased(tokens, is_target=True)), is_target=True)

    def encode(self, sentences: Sequence[Sequence[str]]) -> Ragged:
        words = list(itertools.chain.from_iterable(sentences))
        ids = np.fromiter(map(self._vocabulary.ids.get, words, itertools.repeat(-1)), np.int32, len(words))
        for position in np.flatnonzero(ids < 0).tolist():
            if words[position] not in self._new_ids:
                self._new_ids[words[position]] = len(self._vocabulary) + len(self.new_words)
                self.new_words.append(words[position])
            ids[position] = self._new_ids[words[position]]
        return Ragged(offsets(np.array([len(sentence) for sentence in sentences], np.int64)), ids)

    def spell(self, ids: Int32Array) -> list[str]:
        known = self._vocabulary.words
        return [known[i] if i < len(known) else self.new_words[i - len(known)] for i in ids.tolist()]

    def show(self, ids: Int32Array) -> str:
        """A phrase, for people to read."""
        return shown(" ".join(self.spell(ids)))
