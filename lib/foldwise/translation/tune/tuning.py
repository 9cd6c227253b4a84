"""Tuning a model's weights: decode the dev set, pool the translations, optimise, and again.

A dev set is small, so this runs on the driver's cores.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Ragged, take
from foldwise.arrays.keys import hash_columns, hash_rows
from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.errors import InputError
from foldwise.metrics.bleu import bleu, bleu_statistics
from foldwise.progress import log
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.text import LONGEST_PIECE, Codec
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.tune.mert import mert
from foldwise.translation.tune.mira import mira
from foldwise.translation.tune.pool import Pool, joined, merged
from foldwise.translation.tune.settings import TuneSettings

BATCH = 125  # sentences


class Tuned(NamedTuple):
    weights: Weights
    moses_weights: Weights  # the best for the pooled translations without the language models that Moses cannot run
    history: list[float]  # dev BLEU on the model's own tokens, before each round and after the last


def _decode(decoder: Decoder, sources: Ragged, references: Ragged, count: int) -> Pool:
    def decode(rows: range) -> Pool:
        decoded = decoder.decode(take(sources, np.array(rows)), count)
        first, features = decoded.derivations.first, decoder.features(decoded)
        statistics = bleu_statistics(decoded.words, first, take(references, np.array(rows)))
        keys = hash_columns(hash_rows(decoded.words), np.rint(1000 * np.abs(features).sum(axis=1)))
        return Pool(first, features.astype(np.float32), statistics, keys)

    size, cores = len(sources.first) - 1, usable_cores()
    ends = np.linspace(0, size, min(size, cores * -(-size // (BATCH * cores))) + 1).astype(int)
    return joined(list(in_threads(decode, itertools.starmap(range, itertools.pairwise(ends)))))


def tune(model: Model, dev: Sequence[tuple[str, str]], settings: TuneSettings, seed: int) -> Tuned:
    """The weights that decoded the dev set best, which may be the ones that the model came with."""
    codec = Codec(model.text, model.vocabulary)
    pairs = [(codec.source_words(codec.source_tokens(source)), codec.target_words(target)) for source, target in dev]
    pairs = [(source, target) for source, target in pairs if target and 0 < len(source) <= LONGEST_PIECE]
    if len(pairs) < len(dev):
        log.warning(
            f"{len(dev) - len(pairs):,} dev pairs have an empty side or over {LONGEST_PIECE} words, and are left out."
        )
    if not pairs:
        raise InputError("the dev set has no usable pair. Check --dev-source and --dev-target.")
    sources, references = (codec.encode(side) for side in zip(*pairs, strict=True))
    decoder, random = Decoder(model), np.random.default_rng(seed)
    optimise = {"mira": mira, "mert": mert}[settings.tuner]
    pool, tried, history = None, [], []
    for iteration in range(settings.tune_iterations + 1):
        last = iteration == settings.tune_iterations
        found = _decode(decoder, sources, references, 1 if last else settings.tune_nbest)
        tried.append(decoder.weights)
        history.append(round(100 * bleu(found.statistics[found.first[:-1]].sum(axis=0, dtype=np.float64)), 2))
        log.info(f"  round {iteration}: dev BLEU {history[-1]:.2f}")
        grown = merged(pool, found) if pool else found
        if last or (pool and len(grown.keys) == len(pool.keys)):
            break
        pool = grown
        decoder = Decoder(model, optimise(pool, decoder.weights, decoder.layout.tunable(), random))
    best, layout = tried[int(np.argmax(history))], decoder.layout
    plain = np.ones(layout.size)
    for number, lm in enumerate(model.language_models):
        plain[layout.groups[f"LM{number}"]] = lm.stream == "words"
    reduced = best if plain.all() or pool is None else mira(pool, best * plain, layout.tunable() * plain, random)
    return Tuned(layout.named(best), layout.named(reduced), history)
