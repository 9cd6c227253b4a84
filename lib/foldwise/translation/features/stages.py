"""Training the feature functions on Spark, on a sample of bounded size."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from foldwise.arrays.flat import Array, join, narrow
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, folds_of, sample_of, take_pairs
from foldwise.thresholds import FEATURE_TRAINING_WORDS
from foldwise.translation.features.function import FeatureFunction, ShardedSample, TrainingSample

Learnt = Blocks[dict[str, Any]]  # each task's arrays to store, by the feature's name


def _sample(bitext: Blocks[Bitext], seed: int) -> tuple[Blocks[Bitext], int]:
    """Also returns the target words of the whole corpus."""
    corpus_size = sum(bitext.map(lambda block: len(block.target.items)).collect())
    return bitext.map(lambda block: sample_of(block, FEATURE_TRAINING_WORDS / corpus_size, seed + 2)), corpus_size


def learn_features(
    bitext: Blocks[Bitext], words: list[str], classes: Array, functions: Sequence[FeatureFunction], seed: int
) -> Learnt:
    """Learn each feature in a task of its own. One that declines the corpus is left out."""
    pairs, corpus_size = _sample(bitext, seed)
    vocabulary = bitext.context.broadcast((zlib.compress("\n".join(words).encode(), 1), narrow(classes)))

    def learn(samples: list[Bitext], task: int) -> dict[str, Any]:
        compressed_words, narrow_classes = vocabulary.value
        spellings = zlib.decompress(compressed_words).decode().split("\n")
        sample = TrainingSample(join(samples), spellings, narrow_classes.astype(np.int32), corpus_size, seed)
        arrays = functions[task].learn(sample)
        return {} if arrays is None else {functions[task].name: arrays}

    samples = pairs.shuffle(lambda block: [block] * len(functions), len(functions))
    return samples.map(learn, samples.numbers())


def learn_in_shards(
    bitext: Blocks[Bitext], words: list[str], classes: Array, function: FeatureFunction, seed: int
) -> Learnt:
    """Learn a feature that has `shards`."""
    pairs, corpus_size = _sample(bitext, seed)
    count = function.shards(corpus_size) if function.shards else 1
    name = function.name

    def deal(block: Bitext) -> list[Bitext]:
        shard_of_pair = folds_of(block.line, count, seed + 4)
        return [take_pairs(block, np.flatnonzero(shard_of_pair == shard)) for shard in range(count)]

    shards = pairs.shuffle(deal, count).map(join).cache()
    learnt = function.learn(ShardedSample(shards, words, classes, corpus_size, seed))
    return learnt.map(lambda arrays: {name: arrays})
