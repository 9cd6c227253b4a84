"""What the page shows of a translation: its sentences, each with its origin, its phrases and its unsure words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import regex

from foldwise.serving.phrases import Alternatives, Phrase, phrases_of
from foldwise.serving.workers import give_way
from foldwise.text.markup import TAG
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import Codec
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.segments.engine import Done, Engine, joined, segment_of, sentences_in
from foldwise.translation.segments.examples import Example
from foldwise.translation.segments.searching import Found, search
from foldwise.translation.segments.sentence import Sentence
from foldwise.translation.segments.words import Word, words_of

RIVALS = 30  # translations that vote on each word
SURE = 0.6  # the share of the votes that a word needs
Facts = dict[str, Any]


class _Located(NamedTuple):
    """A word, and where it is in the written translation."""

    word: Word
    start: int
    end: int


def _votes(sentence: Sentence, rivals: list[Found], codec: Codec) -> dict[str, float]:
    """Per word, the posterior probability that a translation has it (Ueffing and Ney 2007)."""
    weights = np.exp(np.array([rival.score for rival in rivals]) - rivals[0].score)
    votes = defaultdict[str, float](float)
    for rival, weight in zip(rivals, weights / weights.sum(), strict=True):
        for text in {word.text for word in words_of(sentence, rival.steps, codec)}:
            votes[text] += weight
    return votes


def _is_unsure(word: Word, share: float, sentence: Sentence, codec: Codec) -> bool:
    """Whether few translations have it, or it was passed through for want of a translation."""
    is_new = not (codec.target_count(word.text) or codec.rules.subword_sides)
    is_copied = is_new and word.text in sentence.tokens and not word.is_fixed
    return word.text[0].isalpha() and share > 0 and (is_copied or share < SURE)


def _located(phrase: Phrase, visible: str, at: int) -> Iterator[_Located]:
    """Those of its words that come next in the text, in any case and with any menu key."""
    for word in phrase.words:
        pattern = regex.compile("[&_~]?".join(["", *map(regex.escape, word.text)]), regex.IGNORECASE)
        found = pattern.search(visible, at)
        if found and not any(map(str.isalnum, visible[at : found.start()])):
            yield _Located(word, found.start(), found.end())
            at = found.end()


def _pieces(sentence: Sentence, done: Done, rivals: list[Found], decoder: Decoder, codec: Codec) -> Iterator[Facts]:
    """The sentence's translation in pieces. A word that is not found in it stays with the text around it."""
    votes = _votes(sentence, rivals, codec)
    alternatives = Alternatives(sentence, done, rivals, decoder, codec)
    visible = TAG.sub(lambda tag: "\0" * len(tag[0]), done.text)
    at = 0
    for phrase in phrases_of(sentence, done.steps, codec):
        places = list(_located(phrase, visible, at))
        if not places:
            continue
        start = places[0].start
        end = places[-1].end
        positions = phrase.positions
        tokens = range(sentence.spans[positions[0]][0], sentence.spans[positions[-1]][1]) if positions else range(0)
        is_term = any(position in sentence.terms for position in positions)
        is_fixed = is_term or not sentence.fixed.isdisjoint(tokens)
        unsure = [place for place in places if _is_unsure(place.word, votes[place.word.text], sentence, codec)]
        yield {"text": done.text[at:start]}
        yield {
            "text": done.text[start:end],
            "source": "".join(" " * sentence.spaced[token] + sentence.original(token) for token in tokens).strip(),
            "origin": "glossary" if is_term else "model",
            "unsure": [] if is_term else [done.text[place.start : place.end] for place in unsure],
            "alternatives": [] if is_fixed else alternatives.of(phrase, start, end),
        }
        at = end
    yield {"text": done.text[at:]}


def _plain(source: str, text: str, origin: str) -> Facts:
    """A sentence that has no phrases."""
    return {"source": source, "text": text, "origin": origin, "pieces": [{"text": text}]}


class _Explainer:
    def __init__(self, engine: Engine, corrections: Corrections) -> None:
        self._engine = engine
        self._corrections = corrections
        self._codec = engine.codec()
        self._decoder = Decoder(engine.model)

    def _stored(self, source: str, text: str, ways: list[tuple[str, ...]]) -> Facts:
        """Each of the `ways` to look it up has the tags before, the text that is looked up, and the tags after."""
        for before, looked_up, after in ways:
            (correction,) = self._corrections.exact([looked_up])
            if correction and before + correction + after == text:
                return _plain(source, text, "correction") | {"corrected": looked_up}
        return _plain(source, text, "memory")

    def _sentence(self, sentence: Sentence, done: Done, examples: list[Example]) -> Facts:
        give_way()
        source = sentence.written
        if not sentence.words:
            return _plain(source, done.text, "copied")
        if done.origin == "untranslated":
            return _plain(source, source, "untranslated")
        if done.origin == "memory":
            return self._stored(source, done.text, [("", source, ""), sentence.within_marks()])
        facts = _plain(source, done.text, done.origin)
        if done.origin == "near match":
            nearest = examples[0].match
            percent = segment_of(source, [sentence], [done]).match
            facts["match"] = {"percent": percent, "source": nearest.source, "target": nearest.target}
        if done.steps:
            (rivals,) = search(self._decoder, self._engine.linker, self._codec, [sentence], [examples], RIVALS, False)
            pieces = _pieces(sentence, done, rivals, self._decoder, self._codec)
            facts["pieces"] = [piece for piece in pieces if piece["text"]]
        return facts

    def explained(self, text: str) -> tuple[str, list[Facts]]:
        """Its translation, and its sentences. A text that is stored whole is one, since it is corrected as one."""
        if not text.strip():
            return text, []
        (stored,) = self._engine.remembered([text], "line")
        if stored:
            return stored, [self._stored(text, stored, [("", text, "")])]
        parts = self._engine.parts(text, self._codec, "line")
        sentences = sentences_in(parts)
        finished = self._engine.sentences(sentences, self._codec, None)
        examples = self._engine.examples(sentences, self._codec)
        explained = [self._sentence(*each) for each in zip(sentences, finished, examples, strict=True)]
        translation = joined(parts, [facts["text"] for facts in explained])
        return translation, [facts for facts in explained if facts["source"].strip()]


def explain(engine: Engine, text: str, corrections: Corrections | None = None) -> Facts:
    """The translation is each sentence's `before` and `text`, and then `after`. `pieces` add up to a `text`.

    The engine's `corrections` tell a correction from the memory. Its `corrected` is the text to give to /forget.
    """
    corrections = corrections or Corrections(None)
    explainer = _Explainer(engine, corrections)
    goes_by_line = engine.model.text.tokenizer == "none" and corrections.exact([text]) == [None]
    lines = [explainer.explained(line) for line in (text.split("\n") if goes_by_line else [text])]
    translation = "\n".join(translated for translated, _ in lines)
    sentences = [facts for _, explained in lines for facts in explained]
    at = 0
    for facts in sentences:
        start = translation.index(facts["text"], at)
        facts["before"] = translation[at:start]
        at = start + len(facts["text"])
    return {"sentences": sentences, "after": translation[at:]}
