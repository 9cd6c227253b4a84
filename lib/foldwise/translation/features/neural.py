"""The neural joint model as a feature function. `network.py` has the network, and `network_rounds.py` trains it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, Int32Array
from foldwise.thresholds import FEATURE_TRAINING_WORDS, LARGE_TEXT, NETWORK_SHARDS, SMALL_NETWORK_WORDS
from foldwise.translation.features.function import FeatureFunction, ShardedSample, SourceBatch, map_fields
from foldwise.translation.features.network import Network, Projected, project
from foldwise.translation.features.network_rounds import learn_network

if TYPE_CHECKING:
    from foldwise.cluster.blocks import Blocks

PREFIX_LETTERS = 4
SUFFIX_LETTERS = 3
MOST_EPOCHS = 6


def _word_factors(words: list[str], classes: Array) -> Array:
    """Return each word's class, and a number for its prefix and for its suffix, as [side, word, factor]."""
    lowered = pc.utf8_lower(pa.array(words, pa.large_string()))
    prefixes = pc.utf8_slice_codeunits(lowered, 0, PREFIX_LETTERS)
    suffixes = pc.utf8_slice_codeunits(lowered, -SUFFIX_LETTERS)
    affix_numbers = [affixes.dictionary_encode().indices.to_numpy() for affixes in (prefixes, suffixes)]
    return np.stack([np.column_stack([side_classes, *affix_numbers]) for side_classes in classes]).astype(np.int32)


def _shards(corpus_size: int) -> int:
    return NETWORK_SHARDS if corpus_size >= LARGE_TEXT else 1


def _learn(sample: ShardedSample) -> "Blocks[Network]":
    size = sample.corpus_size
    hidden_units = 256 if SMALL_NETWORK_WORDS <= size < LARGE_TEXT else 128
    epochs = 4 if size < SMALL_NETWORK_WORDS else min(max(FEATURE_TRAINING_WORDS // size, 1), MOST_EPOCHS)
    return learn_network(sample.shards, _word_factors(sample.words, sample.classes), hidden_units, epochs, sample.seed)


def _load(folder: Path) -> Network:
    return Network(*map_fields(folder / "network", Network._fields))


def _prepare(network: Network, batch: SourceBatch) -> tuple[Projected, Int32Array]:
    return project(network, batch.sentences, batch.options.target.items)


FEATURE = FeatureFunction(
    name="network",
    weight_name="Neural0",
    extra="neural",
    description="the neural joint model",
    initial_weight=0.18,
    learn=_learn,
    load=_load,
    prepare=_prepare,
    is_stateful=True,
    word_reward=0.3,
    shards=_shards,
)
