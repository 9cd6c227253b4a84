"""Training the feature functions on Spark, in a few tasks, on a sample of bounded size."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from foldwise.arrays.flat import Array, join, narrow
from foldwise.cluster.blocks import Blocks
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.thresholds import FEATURE_TRAINING_WORDS
from foldwise.translation.features.function import FeatureFunction, TrainingSample


def learn_features(
    bitext: Blocks[Bitext], words: list[str], classes: Array, functions: Sequence[FeatureFunction], seed: int
) -> Blocks[dict[str, Any]]:
    """Return each task's arrays to store, by the feature's name. A feature that declines the corpus is left out."""
    corpus_size = sum(bitext.map(lambda block: len(block.target.items)).collect())
    vocabulary = bitext.context.broadcast((zlib.compress("\n".join(words).encode(), 1), narrow(classes)))
    functions_by_task = [[function] for function in functions if function.trains_alone]
    functions_by_task.append([function for function in functions if not function.trains_alone])
    tasks = len(functions_by_task)

    def sample_for_each_task(block: Bitext) -> list[Bitext]:
        return [sample_of(block, FEATURE_TRAINING_WORDS / corpus_size, seed + 2)] * tasks

    def learn(samples: list[Bitext], task: int) -> dict[str, Any]:
        compressed_words, narrow_classes = vocabulary.value
        spellings = zlib.decompress(compressed_words).decode().split("\n")
        sample = TrainingSample(join(samples), spellings, narrow_classes.astype(np.int32), corpus_size, seed)
        learnt = {function.name: function.learn(sample) for function in functions_by_task[task]}
        return {name: arrays for name, arrays in learnt.items() if arrays is not None}

    samples = bitext.shuffle(sample_for_each_task, tasks)
    return samples.map(learn, samples.numbers())
