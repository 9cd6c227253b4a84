"""From texts to their translations: the memory first, and for the rest a search, sentence by sentence."""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Literal, NamedTuple

from foldwise.text.checks import breaks_details, is_sound
from foldwise.text.markup import KEY, Encoded, encode
from foldwise.text.sentences import parts_of
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import LONGEST_PIECE, Codec, Usage
from foldwise.translation.memory.aids import Aids
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.memory.glossary import Glossary
from foldwise.translation.memory.index import Match
from foldwise.translation.memory.recall import Recall
from foldwise.translation.model.model import Model
from foldwise.translation.model.weights import MEMORY_WEIGHTS
from foldwise.translation.segments.examples import Example, Linker
from foldwise.translation.segments.rendering import render
from foldwise.translation.segments.repairs import repairs
from foldwise.translation.segments.results import Origin, Segment
from foldwise.translation.segments.searching import Found, search
from foldwise.translation.segments.sentence import Sentence, sentence_of
from foldwise.translation.segments.words import Step

WORDED = 100_000  # corrections whose words are cached
SHOWN_RATE = 0.5  # a lower one is not reported
RETRIES = 50  # translations that are tried when the best is not sound
# A line is taken as the tokenizer takes it. A document's texts have markup even for a model of tokenised text, and a
# program reads them, so the memory's translation is refused if it would break them.
Kind = Literal["line", "document"]
NO_TERMS = Glossary((), "none", None)
Part = str | Sentence


class Done(NamedTuple):
    """A sentence's translation."""

    text: str
    origin: Origin
    rate: float = 0.0
    score: float = 0.0
    steps: Sequence[Step] = ()  # none for a translation from the memory


def _fits(source: str, translation: str) -> bool:
    return is_sound(source, translation) and all((source[at] == "\n") == (translation[at] == "\n") for at in (0, -1))


def sentences_in(parts: Sequence[Part]) -> list[Sentence]:
    return [part for part in parts if isinstance(part, Sentence)]


def joined(parts: Sequence[Part], texts: Sequence[str]) -> str:
    """Sentences are parted by a space, unless their script has none."""
    pieces, rest = [], iter(texts)
    for at, part in enumerate(parts):
        if isinstance(part, Sentence):
            pieces.append(next(rest))
        elif part in ("", " ") and 0 < at < len(parts) - 1 and isinstance(before := parts[at - 1], Sentence):
            ended = part == " " or before.plain.rstrip("」』）”").endswith(("。", "！", "？"))
            pieces.append(" " * (ended and not pieces[-1].rstrip("」』）”").endswith(("。", "！", "？"))))
        else:
            pieces.append(part)
    return "".join(pieces)


def segment_of(source: str, parts: list[Part], done: list[Done]) -> Segment:
    sentences = sentences_in(parts)
    origins = {own.origin for sentence, own in zip(sentences, done, strict=True) if sentence.words}
    if "untranslated" in origins:
        return Segment(source, "untranslated")
    sizes = [len(sentence.words) for sentence in sentences]
    rate = sum(size * own.rate for size, own in zip(sizes, done, strict=True)) / max(sum(sizes), 1)
    origin: Origin = "memory" if origins == {"memory"} else "near match" if rate >= SHOWN_RATE else "model"
    match = {"memory": 100, "near match": min(int(100 * rate + 1e-6), 99)}.get(origin, 0)
    terms = sum(len(sentence.terms) for sentence, own in zip(sentences, done, strict=True) if own.origin != "memory")
    return Segment(joined(parts, [own.text for own in done]), origin, match, terms, sum(own.score for own in done))


class Engine:
    """Threads may share it."""

    def __init__(self, model: Model, aids: Aids | None = None, corrections: Corrections | None = None) -> None:
        aids, self._model = aids or Aids(), model
        self._guided = dataclasses.replace(model, weights=MEMORY_WEIGHTS | model.weights)
        self._recall = Recall(corrections, [memory for memory in (aids.memory, model.memory) if memory])
        self._glossary = Glossary(aids.terms, model.text.tokenizer, model.text.source_lang)
        self._natural, self._usage = model.text.tokenizer != "none", Usage(model.vocabulary)
        self._worded: dict[tuple[str, str], tuple[list[str], list[str]]] = {}  # corrections, in the model's words
        self.linker = Linker(model)

    @property
    def model(self) -> Model:
        """It has the features of the memory only if there is one."""
        return self._model if self._recall.is_empty() else self._guided

    def codec(self) -> Codec:
        return Codec(self.model.text, self.model.vocabulary, self._usage)

    def parts(self, text: str, codec: Codec, kind: Kind) -> list[Part]:
        """Its sentences, and the text between them that stays as it is."""
        if not text.strip():
            return [text * (kind == "document")]
        if not (self._natural or kind == "document"):
            return [sentence_of(text.replace("\n", " "), Encoded(text, []), codec, self._glossary, False)]
        encoded = encode(text, codec.is_marked_word)
        return [
            sentence_of(part, encoded, codec, self._glossary, True) if is_sentence else encoded.restored(part)
            for part, is_sentence in parts_of(encoded, self.model.text.source_lang, self._natural)
        ]

    def remembered(self, texts: Sequence[str], kind: Kind) -> list[str | None]:
        return [
            next((own for own in options if kind == "line" or _fits(text, own)), None)
            for text, options in zip(texts, self._recall.exact(texts), strict=True)
        ]

    def _example(self, match: Match, codec: Codec) -> Example:
        """With the same stand-ins on both sides as a text to translate would get."""
        if known := self._worded.get(match[1:3]):
            return Example(match, *known)
        encoded = encode(match.source, codec.is_marked_word) if self._natural else Encoded(match.source, [])
        source = sentence_of(encoded.text.replace("\n", " "), encoded, codec, NO_TERMS, self._natural)
        spelt = zip(source.words, source.spans, strict=True)
        stand_ins = {source.tokens[low]: word for word, (low, _) in spelt if low in source.fixed}
        target = [stand_ins.get(word, word) for word in codec.target_words(match.target, match.source)]
        if match.age is not None:
            if len(self._worded) >= WORDED:
                self._worded = {}
            self._worded[match.source, match.target] = [*map(sys.intern, source.words)], [*map(sys.intern, target)]
        return Example(match, source.words, target)

    def examples(self, sentences: Sequence[Sentence], codec: Codec) -> list[list[Example]]:
        """For each, the most similar first."""
        matches = self._recall.near([sentence.plain for sentence in sentences])
        examples = [[self._example(match, codec) for match in own] for own in matches]
        return [[one for one in own if 0 < len(one.source) <= LONGEST_PIECE >= len(one.target) > 0] for own in examples]

    def _adapted(self, sentence: Sentence, examples: list[Example], codec: Codec) -> str | None:
        """The translation of a match with the same words, which differs in its markup, case or stand-ins alone."""
        inner = [place for place in sentence.places if 0 < place.offset < len(sentence.tokens)]
        if sentence.terms or any(sentence.encoded.marks[place.number].kind != KEY for place in inner):
            return None
        for _, source, target in examples:
            if source == sentence.words:
                text = render(sentence, [Step(0, len(source), target, [0] * len(target))], codec)
                if is_sound(sentence.written, text) and not breaks_details(sentence.written, text):
                    return text
        return None

    def _best(self, sentence: Sentence, found: list[Found], codec: Codec, lenient: bool) -> tuple[str, Found] | None:
        """The first that keeps everything. If `lenient`, one that keeps what a program needs will do."""
        fallback = None
        for own in found:
            text = render(sentence, own.steps, codec)
            if not (self._natural or sentence.places):
                return text, own
            if is_sound(sentence.written, text):
                if not breaks_details(sentence.written, text):
                    return text, own
                fallback = fallback or (text, own)
        return fallback if lenient else None

    def _searched(self, sentences: list[Sentence], codec: Codec, pop_limit: int | None) -> list[Done]:
        decoder, matches = Decoder(self.model, pop_limit=pop_limit), self.examples(sentences, codec)
        adapted = [self._adapted(sentence, own, codec) for sentence, own in zip(sentences, matches, strict=True)]
        best = [(text, Found([], 0.0, 0.0)) if text else None for text in adapted]
        for count in (1, RETRIES):
            if left := [at for at, own in enumerate(best) if own is None]:
                own_sentences, examples = [sentences[at] for at in left], [matches[at] for at in left]
                found = search(decoder, self.linker, codec, own_sentences, examples, count, False)
                mended = repairs(self.linker, codec, own_sentences, examples, [own[0] for own in found])
                for at, first, then in zip(left, mended, found, strict=True):
                    best[at] = self._best(sentences[at], first * (count == 1) + then, codec, lenient=count > 1)
        rates = [min(own[0].match.rate, 0.99) if own and own[0].match.rate >= SHOWN_RATE else 0.0 for own in matches]
        return [
            Done(own[0], "near match" if rate else "model", rate, own[1].score, own[1].steps)
            if own
            else Done("", "untranslated")
            for own, rate in zip(best, rates, strict=True)
        ]

    def sentences(self, sentences: list[Sentence], codec: Codec, pop_limit: int | None) -> list[Done]:
        """A sentence is looked up as it was written, and then without the tags around it."""
        done = [None if sentence.words else Done(sentence.copied, "model") for sentence in sentences]
        for trim in (False, True) if not self._recall.is_empty() else ():
            left = [at for at, own in enumerate(done) if own is None and (sentences[at].places or not trim)]
            sides = [sentences[at].within_marks() if trim else ("", sentences[at].written, "") for at in left]
            found = self.remembered([text for _, text, _ in sides], "document")
            for at, (before, _, after), text in zip(left, sides, found, strict=True):
                done[at] = Done(before + text + after, "memory", 1.0) if text else None
        left = [at for at, own in enumerate(done) if own is None]
        searched = iter(self._searched([sentences[at] for at in left], codec, pop_limit) if left else [])
        return [own or next(searched) for own in done]

    def translate(self, texts: Sequence[str], kind: Kind = "line", pop_limit: int | None = None) -> list[Segment]:
        codec, remembered = self.codec(), self.remembered(texts, kind)
        parted = [[] if known else self.parts(text, codec, kind) for text, known in zip(texts, remembered, strict=True)]
        done = iter(self.sentences([own for parts in parted for own in sentences_in(parts)], codec, pop_limit))
        return [
            Segment(known, "memory", 100)
            if known
            else segment_of(text, parts, [next(done) for _ in sentences_in(parts)])
            for text, known, parts in zip(texts, remembered, parted, strict=True)
        ]
