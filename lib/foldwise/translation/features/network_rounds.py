"""Training the network on several cores, by local SGD (McDonald, Hall and Mann 2010; Stich 2019).

The pairs are dealt into a fixed number of shards, so the result does not depend on the cluster. In each round, every
shard starts from the same parameters and trains on a part of its examples. Then their changes are merged.
That learns less from each example than one shard would.
"""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int32Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.cluster.caches import collected
from foldwise.corpus.bitext import Bitext
from foldwise.translation.features.network import Network
from foldwise.translation.features.network_training import (
    BATCH,
    Layout,
    Learner,
    Parameters,
    Rates,
    Vectors,
    examples_of,
    initial_parameters,
    layout_of,
    network_of,
)

if TYPE_CHECKING:  # translating needs no Spark
    from foldwise.cluster.blocks import Blocks

# These were chosen by the likelihood of held-out pairs of Multi30k.
ROUNDS = 16
RATES_ALONE = Rates(dense=0.002, inputs=0.07, outputs=0.04)
RATES_IN_SHARDS = Rates(dense=0.006, inputs=0.14, outputs=0.03)  # there are fewer steps in a row
DENSE_GAIN = 1.4  # times the mean of the shards' changes to the hidden layer


class Schedule(NamedTuple):
    steps: int  # that each shard takes in all
    rounds: int
    rates: Rates
    seed: int

    @staticmethod
    def of(examples: int, shards: int, seed: int) -> "Schedule":
        """`examples` counts all epochs and all shards."""
        steps = math.ceil(examples / (shards * BATCH))
        return Schedule(steps, 1, RATES_ALONE, seed) if shards == 1 else Schedule(steps, ROUNDS, RATES_IN_SHARDS, seed)

    def steps_of(self, round_number: int) -> range:
        return range(self.steps * round_number // self.rounds, self.steps * (round_number + 1) // self.rounds)

    def rates_at(self, step: int) -> Rates:
        """They fall to 0 through the second half."""
        share = min(1, 2 * (1 - step / self.steps))
        return Rates(*(share * rate for rate in self.rates))


class VectorChanges(NamedTuple):
    rows: Int64Array  # those that a shard has changed
    differences: Vectors


class Changes(NamedTuple):
    """What a shard has learnt in one round."""

    inputs: VectorChanges
    outputs: VectorChanges
    dense: tuple[Float32Array, ...]  # the other parameters, as they are now


def _copy(parameters: Parameters) -> Parameters:
    inputs, outputs, *dense = parameters
    return Parameters(Vectors(*map(np.copy, inputs)), Vectors(*map(np.copy, outputs)), *map(np.copy, dense))


def _changes(before: Vectors, after: Vectors) -> VectorChanges:
    rows = np.flatnonzero(after.squares != before.squares)
    differences = (
        np.take(new, rows, axis=0) - np.take(old, rows, axis=0) for old, new in zip(before, after, strict=True)
    )
    return VectorChanges(rows, Vectors(*differences))


def _order(examples: int, steps: range, seed: Sequence[int]) -> Int64Array:
    """Return the examples of some steps. Each epoch has all of them, in an order of its own."""
    start = steps.start * BATCH
    end = steps.stop * BATCH
    epochs = range(start // examples, math.ceil(end / examples))
    orders = np.concatenate([np.random.default_rng([*seed, epoch]).permutation(examples) for epoch in epochs])
    return orders[start % examples :][: end - start]


def train_shard(
    layout: Layout, start: Parameters, examples: Int32Array, shard: int, schedule: Schedule, round_number: int
) -> Changes:
    parameters = _copy(start)
    steps = schedule.steps_of(round_number)
    if len(examples) and steps:
        learner = Learner(layout, parameters, np.random.default_rng([schedule.seed, shard, round_number, 1]))
        batches = _order(len(examples), steps, [schedule.seed, shard]).reshape(len(steps), BATCH)
        for step, batch in zip(steps, batches, strict=True):
            learner.step(np.take(examples, batch, axis=0), step + 1, schedule.rates_at(step))
    inputs, outputs, *dense = parameters
    return Changes(_changes(start.inputs, inputs), _changes(start.outputs, outputs), tuple(dense))


@kernel
def _add(table: Vectors, changes: VectorChanges, shares: Float32Array) -> None:
    for i, row in enumerate(changes.rows):
        vector = table.values[row]
        difference = changes.differences.values[i]
        for k in range(len(vector)):
            vector[k] += shares[row] * difference[k]
        table.squares[row] += changes.differences.squares[i]


def _merge_vectors(table: Vectors, by_shard: Sequence[VectorChanges]) -> None:
    """The sum of the changes would overshoot for a common word, and their mean would waste a rare one's examples."""
    shards_per_row = np.bincount(np.concatenate([changes.rows for changes in by_shard]), minlength=len(table.squares))
    shares = (np.maximum(shards_per_row, 1.0) ** -0.5).astype(np.float32)
    for changes in by_shard:
        _add(table, changes, shares)


def merge(start: Parameters, by_shard: Sequence[Changes]) -> Parameters:
    inputs, outputs, *_ = _copy(start)
    _merge_vectors(inputs, [changes.inputs for changes in by_shard])
    _merge_vectors(outputs, [changes.outputs for changes in by_shard])
    dense, *adam = (np.mean(arrays, axis=0) for arrays in zip(*(changes.dense for changes in by_shard), strict=True))
    gain = np.float32(DENSE_GAIN if len(by_shard) > 1 else 1)
    return Parameters(inputs, outputs, start.dense + gain * (dense - start.dense), *adam)


def learn_network(
    shards: "Blocks[Bitext]", word_factors: Array, hidden_units: int, epochs: int, seed: int
) -> "Blocks[Network]":
    """Return one block. `word_factors` is [side, word, factor], and equal for words that share that factor."""
    size = word_factors.shape[1]
    count = shards.count

    def count_words(pairs: Bitext) -> tuple[Array, int]:
        return np.stack([np.bincount(side.items, minlength=size) for side in (pairs.source, pairs.target)]), len(
            pairs.line
        )

    counts, sentences = zip(*shards.map(count_words).collect(), strict=True)
    layout = shards.context.broadcast(layout_of(np.sum(counts, axis=0), sum(sentences), word_factors, hidden_units))
    schedule = Schedule.of(int(epochs * layout.value.output_counts.sum()), count, seed)

    def as_examples(pairs: Bitext, shard: int) -> Int32Array:
        return examples_of(pairs, layout.value.rows, np.random.default_rng([seed, shard, 0, 2]))

    def train(round_number: int, its_examples: Int32Array, start: list[Parameters], shard: int) -> Changes:
        return train_shard(layout.value, start[0], its_examples, shard, schedule, round_number)

    examples = shards.map(as_examples, shards.numbers()).cache()
    one_block = shards.numbers().shuffle(lambda shard: [shard], 1)
    with collected() as release_parameters:
        parameters = one_block.map(lambda _: initial_parameters(layout.value, seed)).cache()
    for round_number in range(schedule.rounds):
        release_previous = release_parameters
        with collected() as release_messages:
            copies = parameters.shuffle(lambda start: [start] * count, count)
            changes = examples.map(functools.partial(train, round_number), copies, examples.numbers())
            merged = parameters.map(merge, changes.shuffle(lambda of_shard: [of_shard], 1))
        with collected() as release_parameters:
            parameters = merged.cache(copies=2)
        release_messages()
        release_previous()
    return parameters.map(lambda learnt: network_of(layout.value, learnt))
