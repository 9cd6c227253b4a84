"""Searching for a batch of sentences' translations, guided by their rules, terms and near matches."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Ragged, lengths, offsets, ragged, take
from foldwise.corpus.vocabulary import BEGIN
from foldwise.text.pieces import pieces
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.guidance import Guidance, Similar
from foldwise.translation.decode.nbest import END, OPTION, START
from foldwise.translation.decode.text import LONGEST_PIECE, Codec
from foldwise.translation.memory.index import LEAST_RATE
from foldwise.translation.segments.examples import SHARPNESS, Example, Linker, offered
from foldwise.translation.segments.sentence import Sentence
from foldwise.translation.segments.words import Step

SIMILAR = 3  # near matches whose translations' words are rewarded


class Found(NamedTuple):
    steps: list[Step]
    score: float
    features: Float64Array | float  # 0 unless details were asked for


def term_words(translation: str, codec: Codec) -> list[str]:
    return codec.target_words(translation) or [translation]


def _guidance(
    sentences: Sequence[Sentence], examples: Sequence[list[Example]], sizes: list[int], codec: Codec
) -> Guidance:
    """`sizes` are the sentences' numbers of pieces, and each piece has `examples`. Rules need a whole sentence."""
    rules = [own.rules if size == 1 else [] for own, size in zip(sentences, sizes, strict=True) for _ in range(size)]
    similar = [[one for one in own[:SIMILAR] if one.match.rate >= LEAST_RATE] for own in examples]
    every = list(itertools.chain.from_iterable(similar))
    targets = codec.encode([own.target for own in every])
    rates = np.repeat(np.array([own.match.rate for own in every], np.float32) ** SHARPNESS, lengths(targets) + 1)
    first = offsets(lengths(targets) + 1)[offsets(np.array([*map(len, similar)], np.int64))]
    terms = {sentence.words[at]: term.translations for sentence in sentences for at, term in sentence.terms.items()}
    return Guidance(
        ragged(rules),
        Similar(first, np.insert(targets.items, targets.first[:-1], BEGIN), rates),
        codec.encode([[word] * len(own) for word, own in terms.items()]).items,
        codec.encode([term_words(text, codec) for own in terms.values() for text in own]),
    )


def search(
    decoder: Decoder,
    linker: Linker,
    codec: Codec,
    sentences: Sequence[Sentence],
    examples: Sequence[list[Example]],
    count: int,
    details: bool,
) -> list[list[Found]]:
    """Up to `count` for each sentence, the best first. A sentence that is cut into pieces has one."""
    cut = [pieces(sentence.words, LONGEST_PIECE) for sentence in sentences]
    ids = codec.encode([piece for own in cut for piece in own])
    per_piece = [own if len(parts) == 1 else [] for own, parts in zip(examples, cut, strict=True) for _ in parts]
    guidance = _guidance(sentences, per_piece, [*map(len, cut)], codec)
    decoded = decoder.decode(ids, count, guidance._replace(offered=offered(linker, codec, ids, per_piece)))
    features, derivations, pairs = (
        decoder.features(decoded) if details else None,
        decoded.derivations,
        decoded.choices.pairs,
    )
    masks = take(Ragged(pairs.target.first, pairs.links), derivations.steps[:, OPTION])  # type: ignore[arg-type]
    words, links, ends = codec.spell(decoded.words.items), masks.items.tolist(), masks.first.tolist()
    spans, first_step = derivations.steps[:, [START, END]].tolist(), derivations.first_step.tolist()

    def steps_of(derivation: int, offset: int) -> list[Step]:
        return [
            Step(
                offset + spans[at][0],
                offset + spans[at][1],
                words[ends[at] : ends[at + 1]],
                links[ends[at] : ends[at + 1]],
            )
            for at in range(first_step[derivation], first_step[derivation + 1])
        ]

    first, scores, results, at = derivations.first.tolist(), derivations.scores.tolist(), [], 0
    for own in cut:
        readings = [[d] for d in range(first[at], first[at + 1])] if len(own) == 1 else [first[at : at + len(own)]]
        starts, at = list(itertools.accumulate(map(len, own), initial=0)), at + len(own)
        results.append(
            [
                Found(
                    [step for d, start in zip(parts, starts, strict=False) for step in steps_of(d, start)],
                    sum(scores[d] for d in parts),
                    0.0 if features is None else features[parts].sum(axis=0),
                )
                for parts in readings
            ]
        )
    return results
