"""N-best lists: the search's translations, which the memory guides but never replaces."""

import heapq
import operator
from collections.abc import Sequence

import numpy as np

from foldwise.text.segments import Translation
from foldwise.text.subwords import shown
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.layout import WeightLayout
from foldwise.translation.segments.engine import Engine, Rendering, decode, render
from foldwise.translation.segments.searching import Candidate
from foldwise.translation.segments.sentence import Part, PreparedSentence, joined, sentences_in

_Combination = tuple[float, list[Rendering]]  # a total score, and a translation of each sentence of a text


def _distinct(sentence: PreparedSentence, candidates: list[Candidate], codec: Codec) -> list[Rendering]:
    """Render candidates, and keep the best for each text. Those that are not sound are left out, unless none is."""
    by_text: dict[str, Rendering] = {}
    for candidate in candidates:
        rendering = render(sentence, candidate, codec)
        by_text.setdefault(rendering.text, rendering)
    renderings = list(by_text.values())
    if codec.rules.tokenizer == "none":
        return renderings
    return [rendering for rendering in renderings if rendering.is_sound] or renderings


def _best_combinations(renderings_by_sentence: list[list[Rendering]], count: int) -> list[_Combination]:
    best: list[_Combination] = [(0.0, [])]
    for renderings in renderings_by_sentence:
        extended = (
            (score + rendering.candidate.score, [*chosen, rendering])
            for score, chosen in best
            for rendering in renderings
        )
        best = heapq.nlargest(count, extended, key=operator.itemgetter(0))
    return best


def _shown_words(sentence: PreparedSentence) -> list[str]:
    """Return a sentence's words for people to read: terms and stand-ins are spelt as their tokens."""
    words = []
    for position, (start, end) in enumerate(sentence.spans):
        if position in sentence.terms or start in sentence.fixed:
            words.append(" ".join(sentence.tokens[start:end]))
        else:
            words.append(shown(sentence.words[position]))
    return words


def _translation(parts: list[Part], score: float, renderings: list[Rendering], layout: WeightLayout) -> Translation:
    features = np.zeros(layout.size)
    phrases = []
    offset = 0
    for rendering in renderings:
        features = features + rendering.candidate.features
        words = _shown_words(rendering.sentence)
        for phrase in rendering.candidate.phrases:
            source = " ".join(words[phrase.start : phrase.end])
            phrases.append((offset + phrase.start, offset + phrase.end, source, shown(" ".join(phrase.words))))
        offset += len(words)
    text = joined(parts, [rendering.text for rendering in renderings])
    return Translation(text, score, layout.named(features), phrases)


def nbest(engine: Engine, texts: Sequence[str], count: int, pop_limit: int | None) -> list[list[Translation]]:
    """Return up to `count` translations of each text: the best combinations of those of its sentences."""
    decoder = Decoder(engine.model, pop_limit=pop_limit)
    prepared = engine.prepare(texts, "line", search_all=True)
    codec = prepared.search_input.codec
    candidates = iter(decode(prepared, decoder, count, with_features=True))
    nbest_lists = []
    for text in prepared.texts:
        renderings = [_distinct(sentence, next(candidates), codec) for sentence in sentences_in(text.parts)]
        best = _best_combinations(renderings, count)
        nbest_lists.append([_translation(text.parts, score, chosen, decoder.layout) for score, chosen in best])
    return nbest_lists
