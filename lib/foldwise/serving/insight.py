"""What the page shows of a translation: its sentences, each with its origin, its confidence and its phrases."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import regex

from foldwise.formats.common.remarks import shown_confidence
from foldwise.serving.phrases import Alternatives, Phrase, phrases_of
from foldwise.serving.workers import give_way
from foldwise.text.markup import CODE, TAG
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import Codec
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.segments.engine import Engine, SentenceResult, segment_of, segments_of
from foldwise.translation.segments.searching import Candidate, search, search_input_of
from foldwise.translation.segments.sentence import PreparedSentence, joined, sentences_in
from foldwise.translation.segments.words import Word, words_of

NBEST_SIZE = 30  # the candidates from which word posteriors and alternatives are taken
SURE = 0.6  # the posterior probability that a word needs
Facts = dict[str, Any]


class _Located(NamedTuple):
    """A word, and where it is in the written translation."""

    word: Word
    start: int
    end: int


def _word_posteriors(sentence: PreparedSentence, nbest: list[Candidate], codec: Codec) -> dict[str, float]:
    """Return, per word, the posterior probability that a translation has it (Ueffing and Ney 2007)."""
    weights = np.exp(np.array([candidate.score for candidate in nbest]) - nbest[0].score)
    posteriors = defaultdict[str, float](float)
    for candidate, probability in zip(nbest, weights / weights.sum(), strict=True):
        for text in {word.text for word in words_of(sentence, candidate.phrases, codec)}:
            posteriors[text] += probability
    return posteriors


def _is_unsure(word: Word, posterior: float, sentence: PreparedSentence, codec: Codec) -> bool:
    """Return whether few translations have it, or it was passed through for want of a translation."""
    is_new = not (codec.target_count(word.text) or codec.rules.subword_sides)
    is_copied = is_new and word.text in sentence.tokens and not word.is_fixed
    return word.text[0].isalpha() and posterior > 0 and (is_copied or posterior < SURE)


def _located(phrase: Phrase, visible: str, position: int) -> Iterator[_Located]:
    """Yield those of a phrase's words that come next in the text, in any case and with any menu key."""
    for word in phrase.words:
        pattern = regex.compile("[&_~]?".join(["", *map(regex.escape, word.text)]), regex.IGNORECASE)
        match = pattern.search(visible, position)
        if match and not any(map(str.isalnum, visible[position : match.start()])):
            yield _Located(word, match.start(), match.end())
            position = match.end()


def _source_text(sentence: PreparedSentence, tokens: range) -> str:
    text = ""
    for token in tokens:
        if sentence.spaced[token]:
            text += " "
        text += sentence.original(token)
    return text.strip()


def _spans(
    sentence: PreparedSentence, text: str, chosen: Candidate, nbest: list[Candidate], decoder: Decoder, codec: Codec
) -> Iterator[Facts]:
    """Cut a translation's text into phrases and what lies between. A word that is not found stays with the latter."""
    posteriors = _word_posteriors(sentence, nbest, codec)
    alternatives = Alternatives(sentence, text, chosen, nbest, decoder, codec)
    visible = TAG.sub(lambda tag: "\0" * len(tag[0]), text)
    previous_end = 0
    for phrase in phrases_of(sentence, chosen.phrases, codec):
        places = list(_located(phrase, visible, previous_end))
        if not places:
            continue
        start = places[0].start
        end = places[-1].end
        positions = phrase.positions
        tokens = range(sentence.spans[positions[0]][0], sentence.spans[positions[-1]][1]) if positions else range(0)
        is_term = any(position in sentence.terms for position in positions)
        is_fixed = is_term or not sentence.fixed.isdisjoint(tokens)
        unsure = [place for place in places if _is_unsure(place.word, posteriors[place.word.text], sentence, codec)]
        yield {"text": text[previous_end:start]}
        yield {
            "text": text[start:end],
            "source": _source_text(sentence, tokens),
            "origin": "glossary" if is_term else "model",
            "unsure": [] if is_term else [text[place.start : place.end] for place in unsure],
            "alternatives": [] if is_fixed else alternatives.of(phrase, start, end),
        }
        previous_end = end
    yield {"text": text[previous_end:]}


def _source_pieces(sentence: PreparedSentence, omitted: Sequence[int]) -> list[Facts]:
    """Cut a source into the words that its translation leaves out, and what lies between."""
    pieces: list[Facts] = []
    position = 0
    previous_end = 0
    for token in range(max(omitted) + 1):
        letters = map(regex.escape, sentence.original(token))
        pattern = regex.compile(f"{CODE}*".join(letters), regex.IGNORECASE)  # a tag or a menu key may be inside it
        match = pattern.search(sentence.part, position)
        if not match:
            continue
        position = match.end()
        if token in omitted:
            pieces.append({"text": sentence.part[previous_end : match.start()]})
            pieces.append({"text": match[0], "omitted": True})
            previous_end = match.end()
    pieces.append({"text": sentence.part[previous_end:]})
    return [piece | {"text": sentence.encoded.restored(piece["text"])} for piece in pieces if piece["text"]]


def _assessment(confidence: float, doubts: Sequence[str]) -> Facts:
    return {"confidence": shown_confidence(confidence), "doubts": list(doubts)}


def _plain(source: str, text: str, origin: str) -> Facts:
    """Describe a sentence that has no phrases."""
    return {"source": source, "text": text, "origin": origin, "pieces": [{"text": text}]}


class _Explainer:
    def __init__(self, engine: Engine, corrections: Corrections) -> None:
        self._engine = engine
        self._corrections = corrections
        self._codec = engine.codec()
        self._decoder = Decoder(engine.model)

    def _stored(self, source: str, text: str, ways: list[tuple[str, str, str]]) -> Facts:
        """Each of the `ways` to look it up has the tags before, the text that is looked up, and the tags after."""
        for before, looked_up, after in ways:
            (correction,) = self._corrections.exact([looked_up])
            if correction and before + correction + after == text:
                return _plain(source, text, "correction") | {"corrected": looked_up}
        return _plain(source, text, "memory")

    def _sentence(self, sentence: PreparedSentence, result: SentenceResult) -> Facts:
        give_way()
        source = sentence.written
        if not sentence.words:
            return _plain(source, result.text, "copied")
        if result.origin == "untranslated":
            return _plain(source, source, "untranslated")
        if result.origin == "memory":
            stored = self._stored(source, result.text, [("", source, ""), sentence.within_marks()])
            return stored | _assessment(result.confidence, result.doubts)
        facts = _plain(source, result.text, result.origin) | _assessment(result.confidence, result.doubts)
        if result.omitted:
            facts["source_pieces"] = _source_pieces(sentence, result.omitted)
        if result.origin == "near match":
            nearest = result.fuzzy_matches[0].match
            percent = segment_of(source, [sentence], [result]).match
            facts["match"] = {"percent": percent, "source": nearest.source, "target": nearest.target}
        if result.candidate:
            search_input = search_input_of([sentence], [list(result.fuzzy_matches)], self._engine.linker, self._codec)
            (nbest,) = search(search_input, self._decoder, NBEST_SIZE)
            spans = _spans(sentence, result.text, result.candidate, nbest, self._decoder, self._codec)
            facts["pieces"] = [span for span in spans if span["text"]]
        return facts

    def explained(self, text: str) -> tuple[str, list[Facts]]:
        """Return a text's translation and sentences. One that is stored whole is one, since it is corrected as one."""
        if not text.strip():
            return text, []
        split_texts = self._engine.split([text], self._codec, "line")
        ((_, exact_match, parts),) = split_texts
        if exact_match:
            (segment,) = segments_of(split_texts, [])
            stored = self._stored(text, exact_match, [("", text, "")])
            return exact_match, [stored | _assessment(segment.confidence, segment.doubts)]
        sentences = sentences_in(parts)
        results = self._engine.sentences(sentences, self._codec, None)
        explained = [self._sentence(sentence, result) for sentence, result in zip(sentences, results, strict=True)]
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
    position = 0
    for facts in sentences:
        start = translation.index(facts["text"], position)
        facts["before"] = translation[position:start]
        position = start + len(facts["text"])
    return {"sentences": sentences, "after": translation[position:]}
