"""The probability of a label in ever narrower contexts, interpolated as by Witten and Bell (1991)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, KeyArray
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import KeySet, extend, extend_all, find, number, representatives


class ContextEvents(NamedTuple):
    """How often labels were seen in contexts."""

    context: KeyArray
    label: Int32Array
    times: Array

    @property
    def keys(self) -> KeyArray:
        """Return each event's key. The complement keeps these apart from the keys of narrower contexts."""
        return extend_all(~self.context, self.label.astype(np.uint64))


class Shares(NamedTuple):
    """Under a context's key, its back-off weight. Under the key of an event, its label's discounted probability."""

    keys: KeyArray  # sorted
    values: Float64Array


def added_up(events: ContextEvents) -> ContextEvents:
    """Return each event once, with its total count, in order of key."""
    keys, place = number(events.keys)
    rows = representatives(place, len(keys))
    times = np.bincount(place, events.times, len(keys)).astype(np.int64)
    return ContextEvents(events.context[rows], events.label[rows], times)


def shares_of(events: ContextEvents, strength: float) -> Shares:
    """Estimate the shares of distinct events. A context leaves wider ones `strength` counts for each of its labels."""
    contexts, place = number(events.context)
    reserved = strength * np.bincount(place)
    total = np.bincount(place, events.times) + reserved
    keys = np.concatenate([contexts, events.keys])
    values = np.concatenate([reserved / total, events.times / total[place]])
    order = np.argsort(keys)
    return Shares(keys[order], values[order])


@hot
def narrowed(index: KeySet, values: Float64Array, context: np.uint64, label: int, wider: float) -> float:
    """Return a label's probability in a context, from its probability in the next wider one."""
    context_row = find(index, context)
    if context_row < 0:
        return wider
    event_row = find(index, extend(~context, label))
    share = values[event_row] if event_row >= 0 else 0.0
    return values[context_row] * wider + share


@kernel
def distributions(index: KeySet, values: Float64Array, contexts: KeyArray, widest: Float64Array) -> Float64Array:
    """Return probabilities as [row, label], from each row's contexts, the widest first."""
    probabilities = np.empty((len(contexts), len(widest)))
    for row in range(len(contexts)):
        for label in range(len(widest)):
            probability = widest[label]
            for context in contexts[row]:
                probability = narrowed(index, values, context, label, probability)
            probabilities[row, label] = probability
    return probabilities
