"""From untranslated text to sentence pairs, on Spark: by a model's own translations, or by a consensus of models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, Int64Array, Ragged, join, take
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, unlinked
from foldwise.progress import log
from foldwise.selftraining import confidence, consensus, draws
from foldwise.selftraining.confidence import Classifier
from foldwise.selftraining.lists import Lists, as_lists
from foldwise.selftraining.pools import Sentences, TextPool
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.translation.decode.text import Codec

SAMPLES = 8000  # how many translations importance sampling draws by default
NBEST = 20  # the default length of the lists for sampling and for confidence


class NewPairs(NamedTuple):
    """Unaligned pairs. Their line numbers are negative, which tells them from a model's training pairs."""

    blocks: Blocks[Bitext]
    source_words: Sequence[str]  # by id
    target_words: Sequence[str]


def paired(sentences: Sentences, targets: Ragged, quota: Int64Array | None = None) -> Bitext:
    """Pair each sentence with its quota of the targets, or with one.

    A sentence's pairs share a line number, and so a fold: otherwise they would vouch for each other in CV-EM.
    """
    if quota is None:
        quota = np.ones(len(sentences.rows), np.int64)
    sentence_of_pair = np.repeat(np.arange(len(quota)), quota)
    line_numbers = ~sentences.rows[sentence_of_pair]  # row 0 becomes -1, and so on
    return unlinked(line_numbers, take(sentences.words, sentence_of_pair), targets)


def best_translations(pool: TextPool) -> NewPairs:
    pairs = pool.sentences.map(lambda sentences, lists: paired(sentences, lists.best()), pool.lists())
    return NewPairs(pairs, pool.words, pool.words)


def encode_targets(pool: TextPool, lines: Sequence[str], words: Sequence[str]) -> tuple[Ragged, list[str]]:
    """Encode the translations of a small pool's wanted lines in the ids of `words`.

    Also return those words, followed by any that they lacked.
    """
    codec = Codec(pool.system.model.text, pool.system.model.vocabulary)
    ids = {word: number for number, word in enumerate(words)}
    encoded = codec.encode([codec.target_words(lines[row]) for row in np.flatnonzero(pool.wanted).tolist()])
    used, places = np.unique(encoded.items, return_inverse=True)
    new_words = [word for word in codec.spell(used) if word not in ids]
    ids |= {word: number for number, word in enumerate(new_words, len(words))}
    ids_of_used = np.array([ids[word] for word in codec.spell(used)], np.int32)
    return Ragged(encoded.first, ids_of_used[places]), [*words, *new_words]


def _scored(pool: TextPool, settings: SelfTrainingSettings) -> Blocks[Lists]:
    """Decode the pool into lists with the features that the scoring weighs."""
    needs_lists = settings.scoring == "confidence" or settings.selection == "sample"
    count = settings.nbest or (NBEST if needs_lists else 1)
    if settings.scoring == "confidence":
        return pool.decode(count, confidence.with_confidence_features)
    return pool.decode(count, as_lists).map(lambda lists: lists._replace(features=lists.per_word()[:, None]))


def fit_classifier(dev: TextPool, references: Sequence[str], settings: SelfTrainingSettings) -> Classifier:
    lists = join(_scored(dev, settings).collect())
    targets, _ = encode_targets(dev, references, dev.words)
    rates = confidence.error_rates(lists.best(), targets)
    limit = np.median(rates) if settings.wer_limit is None else settings.wer_limit
    correct = rates <= limit
    fitted = confidence.fit(lists.features[lists.first[:-1]], correct)
    log.info(f"  the scores misclassify {fitted.error:.1%} of the dev translations, of which {correct.mean():.0%} pass")
    return fitted


def selected_translations(
    pool: TextPool, classifier: Classifier, settings: SelfTrainingSettings, seed: int
) -> NewPairs:
    """Translate, score and select: steps 9 to 14 of Algorithm 6 (Haffari 2009)."""
    scored = _scored(pool, settings)
    selection = settings.selection

    def scores(lists: Lists) -> Float64Array:
        return (lists.features * classifier.weights).sum(axis=1)

    line_scores = pool.per_line(scored.map(lambda lists: draws.sentence_scores(selection, lists.first, scores(lists))))
    half_the_lines = (int(pool.wanted.sum()) + 1) // 2
    count = settings.count or (SAMPLES if selection == "sample" else half_the_lines)
    quotas = pool.run.spark.broadcast(draws.quotas(selection, line_scores, count, classifier.threshold, seed))
    log.info(f"  selected {quotas.value.sum():,} translations of {np.count_nonzero(quotas.value):,} lines")

    def select(sentences: Sentences, lists: Lists) -> Bitext:
        quota = quotas.value[sentences.rows]
        drawn = draws.draw(selection, lists.first, scores(lists), sentences.rows, quota, seed)
        return paired(sentences, take(lists.words, drawn), quota)

    return NewPairs(pool.sentences.map(select, scored), pool.words, pool.words)


def in_common_words(pools: Sequence[TextPool], count: int) -> tuple[Blocks[list[Lists]], list[str]]:
    """Return the n-best lists of pools that want the same lines under one numbering of words, and those words.

    The first pool's words come first, and then the others.
    """
    words = list(pools[0].words)
    ids = {word: number for number, word in enumerate(words)}
    for pool in pools[1:]:
        for word in pool.words:
            if word not in ids:
                ids[word] = len(words)
                words.append(word)
    id_maps = [np.array([ids[word] for word in pool.words], np.int32) for pool in pools]
    shared_maps = pools[0].run.spark.broadcast(id_maps)

    def renumber(*by_language: Lists) -> list[Lists]:
        return [
            lists._replace(words=Ragged(lists.words.first, id_map[lists.words.items]))
            for lists, id_map in zip(by_language, shared_maps.value, strict=True)
        ]

    first_lists, *further_lists = [pool.lists(count) for pool in pools]
    return first_lists.map(renumber, *further_lists), words


def tune_consensus(dev: Sequence[TextPool], references: Sequence[str], seed: int) -> Float64Array:
    lists, words = in_common_words(dev, consensus.NBEST)
    candidates = join([consensus.candidates(by_language, dev[0].system.model) for by_language in lists.collect()])
    targets, _ = encode_targets(dev[0], references, words)
    return consensus.tuned(candidates, targets, seed)


def with_consensus(
    pools: Sequence[TextPool], weights: Float64Array
) -> tuple[Blocks[tuple[list[Lists], Ragged]], list[str]]:
    """Do as `in_common_words`, and add each sentence's consensus translation."""
    lists, words = in_common_words(pools, consensus.NBEST)
    shipped = pools[0].shipped
    pop_limit = pools[0].pop_limit

    def agree(by_language: list[Lists]) -> tuple[list[Lists], Ragged]:
        candidates = consensus.candidates(by_language, shipped.decoder(pop_limit).model)
        return by_language, consensus.consensus(candidates, weights)

    return lists.map(agree), words


def consensus_translations(pools: Sequence[TextPool], weights: Float64Array) -> list[NewPairs]:
    agreed, words = with_consensus(pools, weights)
    targets = agreed.map(lambda lists_and_consensus: lists_and_consensus[1]).cache()
    return [NewPairs(pool.sentences.map(paired, targets), pool.words, words) for pool in pools]
