"""N-best lists: the search's own translations, which the memory guides but never replaces."""

import heapq
from collections.abc import Sequence

import numpy as np

from foldwise.text.checks import is_sound
from foldwise.text.subwords import shown
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.engine import Engine, Part, joined, sentences_in
from foldwise.translation.segments.rendering import render
from foldwise.translation.segments.results import Translation
from foldwise.translation.segments.searching import Found, search
from foldwise.translation.segments.sentence import Sentence


def _distinct(sentence: Sentence, found: list[Found], codec: Codec) -> dict[str, Found]:
    """Those that are not sound are left out, unless none is."""
    texts: dict[str, Found] = {}
    for own in found:
        texts.setdefault(render(sentence, own.steps, codec) if sentence.words else sentence.copied, own)
    if codec.rules.tokenizer == "none":
        return texts
    return {text: own for text, own in texts.items() if is_sound(sentence.written, text)} or texts


def _phrases(sentence: Sentence, found: Found, offset: int) -> list[tuple[int, int, str, str]]:
    words = [
        " ".join(sentence.tokens[slice(*span)]) if at in sentence.terms or span[0] in sentence.fixed else shown(word)
        for at, (word, span) in enumerate(zip(sentence.words, sentence.spans, strict=True))
    ]
    return [
        (offset + step.start, offset + step.end, " ".join(words[step.start : step.end]), shown(" ".join(step.words)))
        for step in found.steps
    ]


def _listed(
    parts: list[Part], found: list[list[Found]], count: int, codec: Codec, decoder: Decoder
) -> list[Translation]:
    """The best combinations of the translations of a text's sentences."""
    sentences, translations = sentences_in(parts), []
    best: list[tuple[float, list[tuple[str, Found]]]] = [(0.0, [])]
    for sentence, own in zip(sentences, found, strict=True):
        options = _distinct(sentence, own, codec).items()
        longer = ((score + option[1].score, [*chosen, option]) for score, chosen in best for option in options)
        best = heapq.nlargest(count, longer, key=lambda one: one[0])
    for score, chosen in best:
        features, phrases, offset = np.zeros(decoder.layout.size), list[tuple[int, int, str, str]](), 0
        for sentence, (_, one) in zip(sentences, chosen, strict=True):
            features, phrases = features + one.features, phrases + _phrases(sentence, one, offset)
            offset += len(sentence.words)
        text = joined(parts, [text for text, _ in chosen])
        translations.append(Translation(text, score, decoder.layout.named(features), phrases))
    return translations


def nbest(engine: Engine, texts: Sequence[str], count: int, pop_limit: int | None) -> list[list[Translation]]:
    codec, decoder = engine.codec(), Decoder(engine.model, pop_limit=pop_limit)
    parted = [engine.parts(text, codec, "line") for text in texts]
    every = [sentence for parts in parted for sentence in sentences_in(parts)]
    found = iter(search(decoder, engine.linker, codec, every, engine.examples(every, codec), count, details=True))
    return [_listed(parts, [next(found) for _ in sentences_in(parts)], count, codec, decoder) for parts in parted]
