"""From untranslated text to sentence pairs, on Spark: by a model's own translations, or by a consensus of models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int64Array, Ragged, join, take
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, unlinked
from foldwise.progress import log
from foldwise.selftraining import confidence, consensus, draws
from foldwise.selftraining.confidence import Classifier
from foldwise.selftraining.lists import Lists, as_lists
from foldwise.selftraining.pools import Pool, Sentences
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.translation.decode.text import Codec

SAMPLES, NBEST = 8000, 20


class NewPairs(NamedTuple):
    """Unaligned pairs. Their line numbers are negative, which tells them from a model's own."""

    blocks: Blocks[Bitext]
    source_words: Sequence[str]  # by id
    target_words: Sequence[str]


def paired(sentences: Sentences, targets: Ragged, quota: Int64Array | None = None) -> Bitext:
    """Each sentence with its quota of the targets, or with one.

    A sentence's pairs share a line number, and so a fold: otherwise they would vouch for each other in CV-EM.
    """
    quota = np.ones(len(sentences.rows), np.int64) if quota is None else quota
    own = np.repeat(np.arange(len(quota)), quota)
    return unlinked(~sentences.rows[own], take(sentences.words, own), targets)


def best_translations(pool: Pool) -> NewPairs:
    pairs = pool.sentences.map(lambda own, lists: paired(own, lists.best()), pool.lists())
    return NewPairs(pairs, pool.words, pool.words)


def encode_targets(pool: Pool, lines: Sequence[str], words: Sequence[str]) -> tuple[Ragged, list[str]]:
    """The translations of a small pool's wanted lines, in the ids of some words. Also returns those, and any more."""
    codec, ids = Codec(pool.system.model.text, pool.system.model.vocabulary), {word: i for i, word in enumerate(words)}
    found = codec.encode([codec.target_words(lines[row]) for row in np.flatnonzero(pool.wanted).tolist()])
    used, places = np.unique(found.items, return_inverse=True)
    more = [word for word in codec.spell(used) if word not in ids]
    ids |= {word: i for i, word in enumerate(more, len(words))}
    return Ragged(found.first, np.array([ids[word] for word in codec.spell(used)], np.int32)[places]), [*words, *more]


def _scored(pool: Pool, settings: SelfTrainingSettings) -> Blocks[Lists]:
    """Lists whose signs are what the scoring weighs."""
    listed = settings.scoring == "confidence" or settings.selection == "sample"
    count = settings.nbest or (NBEST if listed else 1)
    if settings.scoring == "confidence":
        return pool.decode(count, confidence.with_signs)
    return pool.decode(count, as_lists).map(lambda own: own._replace(signs=own.per_word()[:, None]))


def fit_classifier(dev: Pool, references: Sequence[str], settings: SelfTrainingSettings) -> Classifier:
    lists = join(_scored(dev, settings).collect())
    rates = confidence.error_rates(lists.best(), encode_targets(dev, references, dev.words)[0])
    correct = rates <= (np.median(rates) if settings.wer_limit is None else settings.wer_limit)
    found = confidence.fit(lists.signs[lists.first[:-1]], correct)
    log.info(f"  the scores misclassify {found.error:.1%} of the dev translations, of which {correct.mean():.0%} pass")
    return found


def selected_translations(pool: Pool, classifier: Classifier, settings: SelfTrainingSettings, seed: int) -> NewPairs:
    """Steps 9 to 14 of Algorithm 6 (Haffari 2009)."""
    lists, selection = _scored(pool, settings), settings.selection

    def scores(own: Lists) -> Float64Array:
        return (own.signs * classifier.weights).sum(axis=1)

    merit = pool.per_line(lists.map(lambda own: draws.merits(selection, own.first, scores(own))))
    count = settings.count or (SAMPLES if selection == "sample" else (int(pool.wanted.sum()) + 1) // 2)
    quotas = pool.run.spark.broadcast(draws.quotas(selection, merit, count, classifier.threshold, seed))
    log.info(f"  selected {quotas.value.sum():,} translations of {np.count_nonzero(quotas.value):,} lines")

    def select(sentences: Sentences, own: Lists) -> Bitext:
        quota = quotas.value[sentences.rows]
        drawn = draws.draw(selection, own.first, scores(own), sentences.rows, quota, seed)
        return paired(sentences, take(own.words, drawn), quota)

    return NewPairs(pool.sentences.map(select, lists), pool.words, pool.words)


def in_common_words(pools: Sequence[Pool], count: int) -> tuple[Blocks[list[Lists]], list[str]]:
    """The lists of pools that want the same lines, under one numbering: the first pool's words, and then the others."""
    words = list(pools[0].words)
    ids = {word: i for i, word in enumerate(words)}
    for word in (word for pool in pools[1:] for word in pool.words if word not in ids):
        ids[word] = len(words)
        words.append(word)
    maps = pools[0].run.spark.broadcast([np.array([ids[word] for word in pool.words], np.int32) for pool in pools])

    def renumber(*lists: Lists) -> list[Lists]:
        own: zip[tuple[Lists, Array]] = zip(lists, maps.value, strict=True)
        return [one._replace(words=Ragged(one.words.first, to[one.words.items])) for one, to in own]

    return pools[0].lists(count).map(renumber, *(pool.lists(count) for pool in pools[1:])), words


def tune_consensus(dev: Sequence[Pool], references: Sequence[str], seed: int) -> Float64Array:
    lists, words = in_common_words(dev, consensus.NBEST)
    found = join([consensus.candidates(own, dev[0].system.model) for own in lists.collect()])
    return consensus.tuned(found, encode_targets(dev[0], references, words)[0], seed)


def with_consensus(
    pools: Sequence[Pool], weights: Float64Array
) -> tuple[Blocks[tuple[list[Lists], Ragged]], list[str]]:
    """As `in_common_words`, with each sentence's consensus translation."""
    (lists, words), shipped, pop_limit = in_common_words(pools, consensus.NBEST), pools[0].shipped, pools[0].pop_limit

    def agree(own: list[Lists]) -> tuple[list[Lists], Ragged]:
        return own, consensus.consensus(consensus.candidates(own, shipped.decoder(pop_limit).model), weights)

    return lists.map(agree), words


def consensus_translations(pools: Sequence[Pool], weights: Float64Array) -> list[NewPairs]:
    agreed, words = with_consensus(pools, weights)
    targets = agreed.map(lambda own: own[1]).cache()
    return [NewPairs(pool.sentences.map(paired, targets), pool.words, words) for pool in pools]
