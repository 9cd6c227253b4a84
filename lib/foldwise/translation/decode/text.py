"""From lines of text to a model's word ids, and back."""

import itertools
from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Int32Array, Int64Array, Ragged, offsets
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.text.spacing import capitalise_like, join
from foldwise.text.subwords import CONTINUES, cut, shown, whole_words
from foldwise.text.tokenizer import VERBATIM, tokenize
from foldwise.translation.model.model import TextRules
from foldwise.translation.words.compounds import split_compound
from foldwise.translation.words.units import join_tokens

LONGEST_PIECE = 200  # words; a longer sentence is translated in pieces, so that its time is linear in its length


class Codec:
    """For one batch. Words that the model does not know get further ids, so that they can be passed through."""

    def __init__(self, rules: TextRules, vocabulary: Vocabulary) -> None:
        self._rules, self._vocabulary = rules, vocabulary
        self.new_words: list[str] = []
        self._new_ids: dict[str, int] = {}
        self._cuts: dict[tuple[str, bool], list[str]] = {}

    def _usual_form(self, token: str, first: bool, counts: Int64Array) -> str:
        """A first word takes its commoner case. Any other changes only if the model does not know it as it is."""
        ids = self._vocabulary.ids
        if not first and counts[ids.get(token, 0)]:
            return token
        forms = [token, token.lower(), token.capitalize() if token.isupper() else token]
        forms += [form.replace("'", "’") if "'" in form else form.replace("’", "'") for form in forms]
        return max(forms, key=lambda form: counts[ids.get(form, 0)])

    def _cased(self, tokens: list[str], counts: Int64Array, begins: bool = True) -> list[str]:
        if self._rules.tokenizer == "none":
            return tokens
        return [
            t if VERBATIM.fullmatch(t) else self._usual_form(t, begins and i == 0, counts) for i, t in enumerate(tokens)
        ]

    def _joined(self, words: list[str]) -> list[str]:
        return join_tokens(words, self._rules.units) if self._rules.units else words

    def _cut(self, words: list[str], is_target: bool) -> list[str]:
        if self._rules.subword_sides not in ("both", "target" if is_target else "source"):
            return words
        ids, counts = (
            self._vocabulary.ids,
            self._vocabulary.target_counts if is_target else self._vocabulary.source_counts,
        )
        for word in words:
            if (word, is_target) not in self._cuts:
                self._cuts[word, is_target] = cut(word, self._rules.pieces, lambda piece: counts[ids.get(piece, 0)])
        return [piece for word in words for piece in self._cuts[word, is_target]]

    def source_tokens(self, line: str) -> list[str]:
        return tokenize(line, self._rules.tokenizer, self._rules.source_lang) if line.strip() else []

    def source_words(self, tokens: list[str], begins: bool = True) -> list[str]:
        """Tokens as training would have seen them, if they begin a sentence or not."""
        words = self._joined(self._cased(tokens, self._vocabulary.source_counts, begins))
        if self._rules.compounds:
            return [part for word in words for part in split_compound(word, self._vocabulary)]
        return self._cut(words, is_target=False)

    def target_words(self, line: str) -> list[str]:
        tokens = tokenize(line, self._rules.tokenizer, self._rules.target_lang)
        return self._cut(self._joined(self._cased(tokens, self._vocabulary.target_counts)), is_target=True)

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

    def _is_stray(self, word: str, source_tokens: list[str]) -> bool:
        """Whether it is a piece of a source word, which was passed through for want of a translation."""
        number = self._vocabulary.ids.get(word, 0)
        if word.startswith(CONTINUES) or self._vocabulary.target_counts[number]:
            return word.startswith(CONTINUES)
        lower = [token.lower() for token in source_tokens]
        return word.lower() not in lower and any(token.startswith(word.lower()) for token in lower)

    def render(self, words: list[str], source_tokens: list[str]) -> str:
        if self._rules.subword_sides == "source":
            words = [word for word in words if not self._is_stray(word, source_tokens)] or source_tokens
        elif self._rules.subword_sides:
            words = whole_words(words)
        if self._rules.tokenizer == "none":
            return " ".join(words)
        return join(capitalise_like(source_tokens, words) if self._rules.capitalises else words, self._rules.spacing)
