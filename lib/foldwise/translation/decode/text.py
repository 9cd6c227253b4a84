"""From tokens to a model's word ids, and back."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from foldwise.arrays.flat import Int32Array, Ragged, offsets
from foldwise.corpus.vocabulary import UNKNOWN, Vocabulary
from foldwise.text.casing import lower, script_of_word
from foldwise.text.markup import word_tokens
from foldwise.text.subwords import cut, shown
from foldwise.text.tokenizer import tokenize
from foldwise.text.verbatim import DOUBLE_QUOTES, is_kept
from foldwise.translation.model.model import TextRules
from foldwise.translation.words.compounds import split_compound
from foldwise.translation.words.units import join_tokens

LONGEST_CHUNK = 200  # words; a longer sentence is translated in chunks, so that its time is linear in its length
CACHED_WORDS = 50_000  # that keep their subwords from batch to batch
WELL_KNOWN = 5  # occurrences on each side
LONGEST_ACRONYM = 4  # letters
MOST_STAND_IN_CANDIDATES = 20_000  # of the commonest words
STRING_PLACEHOLDERS = ("%s", "%1", "%@", "{0}", "{}")
PLACEHOLDER = 0  # its key in `Usage.stand_ins`, where numbers are found by their digits
MOST_DIGITS = 4  # of a stand-in for a whole number
USUAL_DIGITS = 2  # of a stand-in for any other number
RARE_SCRIPT = 0.001  # a script with less than this share of the source's words is foreign


class Usage:
    """What a vocabulary says of the words that stand in for others, and of subwords. Batches share it."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self.subwords = functools.lru_cache(CACHED_WORDS)(self._subwords)

    def _subwords(self, word: str, pieces: str, is_target: bool) -> list[str]:
        ids = self._vocabulary.ids
        counts = self._vocabulary.target_counts if is_target else self._vocabulary.source_counts
        return cut(word, pieces, lambda subword: counts[ids.get(subword, UNKNOWN)])

    @functools.cached_property
    def source_scripts(self) -> set[str]:
        """Return the scripts that the source language is written in, judged by its commonest words."""
        counts = self._vocabulary.source_counts
        by_script = Counter[str | None]()
        for word_id in np.argsort(-counts, kind="stable")[:MOST_STAND_IN_CANDIDATES].tolist():
            by_script[script_of_word(self._vocabulary.words[word_id])] += int(counts[word_id])
        return {script for script, count in by_script.items() if script and count > RARE_SCRIPT * by_script.total()}

    @functools.cached_property
    def stand_ins(self) -> dict[int, str]:
        """Return the commonest placeholder for a string, and the commonest number of each length."""
        counts = np.minimum(self._vocabulary.source_counts, self._vocabulary.target_counts)
        candidates = min(np.count_nonzero(counts >= WELL_KNOWN), MOST_STAND_IN_CANDIDATES)
        words = self._vocabulary.words
        stand_ins: dict[int, str] = {}
        for word_id in np.argsort(-counts, kind="stable")[:candidates].tolist():
            word = words[word_id]
            if word.isdecimal() and word.isascii() and int(word) > 1:
                stand_ins.setdefault(len(word), word)
            elif word in STRING_PLACEHOLDERS:
                stand_ins.setdefault(PLACEHOLDER, word)
        return stand_ins


def _with_other_apostrophe(word: str) -> str:
    return word.replace("'", "’") if "'" in word else word.replace("’", "'")


class Codec:
    """Turns one batch's tokens into word ids, and back. Unknown words get further ids, so that they pass through."""

    def __init__(self, rules: TextRules, vocabulary: Vocabulary, usage: Usage | None = None) -> None:
        self.rules = rules
        self._vocabulary = vocabulary
        self._usage = usage or Usage(vocabulary)
        self.new_words: list[str] = []
        self._new_ids: dict[str, int] = {}

    def source_count(self, word: str) -> int:
        return self._vocabulary.source_count(word)

    def target_count(self, word: str) -> int:
        return int(self._vocabulary.target_counts[self._vocabulary.ids.get(word, UNKNOWN)])

    def knows_in_any_case(self, word: str) -> bool:
        """Tell whether the model knows a lower-case source word, as it is or with a capital."""
        return bool(self.source_count(word) or self.source_count(word.capitalize()))

    def is_foreign(self, token: str) -> bool:
        """Tell whether a token is in another script than the source language's. Latin names are at home anywhere."""
        script = None if token.isascii() else script_of_word(token)
        return script not in (None, "LATIN") and script not in self._usage.source_scripts

    def is_marked_word(self, written: str, joined: str) -> bool:
        """Tell whether the mark in a word such as `Res_ume` is a menu key."""
        return not self.source_count(written) and self.knows_in_any_case(lower(joined, self.rules.source_lang))

    def is_stressed(self, token: str) -> bool:
        """Tell whether a word in capitals is an ordinary one. A short one may well be an acronym, and is left alone."""
        is_new = len(token) > LONGEST_ACRONYM and not self.source_count(token)
        return is_new and self.knows_in_any_case(lower(token, self.rules.source_lang))

    def stand_in(self, token: str, is_number: bool) -> str:
        """Return a number, placeholder or path if the model knows it well, or else one like it that it does."""
        if min(self.source_count(token), self.target_count(token)) >= WELL_KNOWN:
            return token
        if not is_number:
            return self._usage.stand_ins.get(PLACEHOLDER, token)
        digits = min(len(token), MOST_DIGITS) if token.isdecimal() else USUAL_DIGITS
        return self._usage.stand_ins.get(digits, token)

    def usual_quote(self, token: str, opens: bool) -> str:
        """Return the model's form of a paired quote. A single one could be an apostrophe, so it becomes double."""
        if token in "'‘’‚" or (token in DOUBLE_QUOTES and self.source_count(token) < WELL_KNOWN):
            quotes = '"“«「' if opens else '"”»」'
            return max(quotes, key=self.source_count)
        return token

    def _usual_form(self, token: str, is_first: bool, is_target: bool) -> str:
        """Give a first word its commoner case. Any other changes only if the model does not know it as it is."""
        count = self.target_count if is_target else self.source_count
        language = self.rules.target_lang if is_target else self.rules.source_lang
        if not is_first and count(token):
            return token
        forms = [token]
        if token[1:] == token[1:].lower() or (token.isupper() and len(token) > LONGEST_ACRONYM):
            lowered = lower(token, language)
            forms.append(lowered)
            forms.append(lowered.capitalize() if token.isupper() else token)
        forms += [_with_other_apostrophe(form) for form in forms]
        return max(forms, key=count)

    def cased(self, tokens: list[str], begins: bool = True, is_target: bool = False) -> list[str]:
        """Truecase some tokens. `begins` says whether they begin a sentence."""
        if self.rules.tokenizer == "none":
            return tokens
        return [
            token if is_kept(token) else self._usual_form(token, begins and position == 0, is_target)
            for position, token in enumerate(tokens)
        ]

    def _joined_into_units(self, words: list[str]) -> list[str]:
        return join_tokens(words, self.rules.units) if self.rules.units else words

    def _cut_into_subwords(self, words: list[str], is_target: bool) -> list[str]:
        side = "target" if is_target else "source"
        if self.rules.subword_sides not in ("both", side):
            return words
        return [subword for word in words for subword in self._usage.subwords(word, self.rules.pieces, is_target)]

    def parts(self, word: str, is_target: bool = False) -> list[str]:
        """Cut a word into the model's words: its subwords, or the parts of a compound."""
        if is_target:
            return self._cut_into_subwords([word], is_target)
        if self.rules.tokenizer != "none" and not self.source_count(word):
            if is_kept(word) or (word.isascii() and word[1:] != word[1:].lower()):  # an acronym, a unit or a name
                return [word]
            # A model that was trained on text which `tokenize` cut knows some words only in those parts.
            if not word.isascii() or "'" in word:
                parts = tokenize(word, "moses", self.rules.source_lang)
                if len(parts) > 1 and all(map(self.source_count, parts)):
                    return parts
        if self.rules.compounds:
            return split_compound(word, self._vocabulary)
        return self._cut_into_subwords([word], is_target=False)

    def units(self, forms: list[str]) -> list[tuple[str, int, int]]:
        """Join tokens into units, and return each unit with the start and the end of its tokens."""
        units = []
        end = 0
        for unit in self._joined_into_units(forms):
            start = end
            characters = 0
            while characters < len(unit):
                characters += len(forms[end])
                end += 1
            units.append((unit, start, end))
        return units

    def words_with_spans(self, forms: list[str]) -> Iterator[tuple[str, int, int]]:
        """Yield the model's words for some `cased` source tokens, each with the tokens that it comes from."""
        return ((word, start, end) for unit, start, end in self.units(forms) for word in self.parts(unit))

    def source_tokens(self, line: str) -> list[str]:
        return word_tokens(line, self.rules.tokenizer, self.rules.source_lang) if line.strip() else []

    def source_words(self, tokens: list[str], begins: bool = True) -> list[str]:
        """Return tokens as training would have seen them, if they begin a sentence or not."""
        return [word for word, _, _ in self.words_with_spans(self.cased(tokens, begins))]

    def target_words(self, line: str, source: str = "") -> list[str]:
        tokens = word_tokens(line, self.rules.tokenizer, self.rules.target_lang, source)
        units = self._joined_into_units(self.cased(tokens, is_target=True))
        return self._cut_into_subwords(units, is_target=True)

    def encode(self, sentences: Sequence[Sequence[str]]) -> Ragged:
        words = list(itertools.chain.from_iterable(sentences))
        ids = np.fromiter(map(self._vocabulary.ids.get, words, itertools.repeat(-1)), np.int32, len(words))
        for position in np.flatnonzero(ids < 0).tolist():
            word = words[position]
            if word not in self._new_ids:
                self._new_ids[word] = len(self._vocabulary) + len(self.new_words)
                self.new_words.append(word)
            ids[position] = self._new_ids[word]
        return Ragged(offsets(np.array([len(sentence) for sentence in sentences], np.int64)), ids)

    def spell(self, ids: Int32Array) -> list[str]:
        known = self._vocabulary.words
        return [known[word] if word < len(known) else self.new_words[word - len(known)] for word in ids.tolist()]

    def show(self, ids: Int32Array) -> str:
        """Spell a phrase for people to read."""
        return shown(" ".join(self.spell(ids)))
