"""What the page shows of a translation: its phrases, their sources and alternatives, and which words are unsure."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import regex

from foldwise.arrays.flat import row
from foldwise.text.markup import TAG
from foldwise.text.spacing import spaces
from foldwise.text.subwords import whole_words
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.guidance import no_guidance
from foldwise.translation.decode.options import collect
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.engine import Done, Engine, segment_of, sentences_in
from foldwise.translation.segments.searching import Found, search
from foldwise.translation.segments.sentence import Sentence
from foldwise.translation.segments.words import Word, words_of

RIVALS = 30  # translations that vote on each word
SURE = 0.6  # the share of the votes that a word needs
ALTERNATIVES = 6
Facts = dict[str, Any]


def _votes(sentence: Sentence, rivals: list[Found], codec: Codec) -> dict[str, float]:
    """Per word, the posterior probability that a translation has it (Ueffing and Ney 2007)."""
    weights, votes = np.exp(np.array([own.score for own in rivals]) - rivals[0].score), defaultdict[str, float](float)
    for rival, weight in zip(rivals, weights / weights.sum(), strict=True):
        for word in {own.text for own in words_of(sentence, rival.steps, codec)}:
            votes[word] += weight
    return votes


def _alternatives(words: list[str], decoder: Decoder, codec: Codec) -> list[str]:
    choices = collect(decoder.model, codec.encode([words]), decoder.weights, no_guidance(1))
    phrases, first = choices.options.phrase, choices.options.first
    if len(words) > phrases.shape[1] or (phrase := phrases[0, len(words) - 1]) < 0:
        return []
    found = []
    for option in range(first[phrase], first[phrase + 1]):
        target = whole_words(codec.spell(row(choices.pairs.target, option)))
        gaps = spaces(target, codec.rules.spacing) if codec.rules.tokenizer != "none" else [True] * len(target)
        found.append("".join(" " * gap + word for gap, word in zip(gaps, target, strict=True)).strip())
    return found


def _phrases(sentence: Sentence, done: Done, words: list[Word]) -> Iterator[tuple[list[Word], range]]:
    """Runs of words, each with the positions of its source words. A repaired match goes word by word."""
    for number, own in itertools.groupby(words, lambda word: word.step):
        step, run = done.steps[number], list(own)
        if len(done.steps) > 1 or len(run) < 8:
            yield run, range(step.start, step.end)
            continue
        for word in run:
            linked = [at for at, (low, high) in enumerate(sentence.spans) if {*range(low, high)} & {*word.sources}]
            yield [word], range(linked[0], linked[-1] + 1) if linked else range(0)


def _pieces(sentence: Sentence, done: Done, rivals: list[Found], decoder: Decoder, codec: Codec) -> Iterator[Facts]:
    """The sentence's translation in pieces. A word that is not found in it stays with the text around it."""
    votes, at = _votes(sentence, rivals, codec), 0
    visible = TAG.sub(lambda tag: "\0" * len(tag[0]), done.text)
    for run, positions in _phrases(sentence, done, words_of(sentence, list(done.steps), codec)):
        tokens = range(sentence.spans[positions[0]][0], sentence.spans[positions[-1]][1]) if positions else range(0)
        is_term, places = any(own in sentence.terms for own in positions), list[tuple[int, int, bool]]()
        for word in run:
            pattern = regex.compile("[&_~]?".join(["", *map(regex.escape, word.text)]), regex.IGNORECASE)
            if (found := pattern.search(visible, places[-1][1] if places else at)) and not any(
                map(str.isalnum, visible[places[-1][1] if places else at : found.start()])
            ):
                is_new = not (codec.target_count(word.text) or codec.rules.subword_sides) and votes[word.text] > 0
                copied = is_new and word.text in sentence.tokens and not word.is_fixed
                doubted = word.text[0].isalpha() and not is_term and (copied or 0 < votes[word.text] < SURE)
                places.append((found.start(), found.end(), doubted))
        if not places:
            continue
        start, end = places[0][0], places[-1][1]
        fixed = is_term or not positions or not sentence.fixed.isdisjoint(tokens)
        others = [] if fixed else _alternatives(sentence.words[positions.start : positions.stop], decoder, codec)
        yield {"text": done.text[at:start]}
        yield {
            "text": done.text[start:end],
            "source": "".join(" " * sentence.spaced[own] + sentence.original(own) for own in tokens).strip(),
            "origin": "glossary" if is_term else "model",
            "unsure": [done.text[low:high] for low, high, doubted in places if doubted],
            "alternatives": [own for own in others if own.lower() != done.text[start:end].lower()][:ALTERNATIVES],
        }
        at = end
    yield {"text": done.text[at:]}


def explain(engine: Engine, text: str) -> Facts:
    """The texts of its `pieces` add up to the translation."""
    codec, decoder, (stored,) = engine.codec(), Decoder(engine.model), engine.remembered([text], "line")
    if stored:
        return {
            "origin": "memory 100%",
            "pieces": [{"text": stored, "source": text, "origin": "memory"}],
            "matches": [],
        }
    parts = engine.parts(text, codec, "line")
    sentences = sentences_in(parts)
    finished, examples = engine.sentences(sentences, codec, None), engine.examples(sentences, codec)
    segment, pieces, at = segment_of(text, parts, finished), list[Facts](), 0
    for sentence, done, own in zip(sentences, finished, examples, strict=True):
        if not sentence.words or segment.origin == "untranslated":
            continue
        start = segment.text.index(done.text, at)
        pieces.append({"text": segment.text[at:start]})
        if done.steps:
            (rivals,) = search(decoder, engine.linker, codec, [sentence], [own], RIVALS, False)
            pieces += _pieces(sentence, done, rivals, decoder, codec)
        else:
            pieces.append({"text": done.text, "source": sentence.written, "origin": "memory"})
        at = start + len(done.text)
    matches = [own[0].match for own, done in zip(examples, finished, strict=True) if done.origin == "near match"]
    return {
        "origin": segment.label,
        "pieces": [own for own in [*pieces, {"text": segment.text[at:]}] if own["text"]],
        "matches": [{"source": own.source, "target": own.target} for own in matches],
    }
