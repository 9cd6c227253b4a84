"""The probability of a label in ever narrower contexts, interpolated as by Witten and Bell (1991)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, KeyArray
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import KeySet, extend, extend_all, find, number, representatives


class Events(NamedTuple):
    """How often labels were seen in contexts."""

    context: KeyArray
    label: Int32Array
    times: Array

    @property
    def keys(self) -> KeyArray:
        """The complement keeps them apart from those of narrower contexts."""
        return extend_all(~self.context, self.label.astype(np.uint64))


class Shares(NamedTuple):
    """Under a context's key, what it leaves to wider ones. Under the key of an event, its label's share."""

    keys: KeyArray  # sorted
    values: Float64Array


def added_up(events: Events) -> Events:
    """Each event once, in order of key."""
    keys, place = number(events.keys)
    one = representatives(place, len(keys))
    return Events(events.context[one], events.label[one], np.bincount(place, events.times, len(keys)).astype(np.int64))


def shares_of(events: Events, strength: float) -> Shares:
    """A context leaves `strength` counts for each label that it has. The events must be distinct."""
    contexts, place = number(events.context)
    left = strength * np.bincount(place)
    total = np.bincount(place, events.times) + left
    keys, values = np.concatenate([contexts, events.keys]), np.concatenate([left / total, events.times / total[place]])
    order = np.argsort(keys)
    return Shares(keys[order], values[order])


@hot
def narrowed(index: KeySet, values: Float64Array, context: np.uint64, label: int, wider: float) -> float:
    """From the label's probability in the next wider context."""
    at = find(index, context)
    if at < 0:
        return wider
    own = find(index, extend(~context, label))
    return values[at] * wider + (values[own] if own >= 0 else 0.0)


@kernel
def distributions(index: KeySet, values: Float64Array, contexts: KeyArray, widest: Float64Array) -> Float64Array:
    """[row, label], from each row's contexts, the widest first."""
    found = np.empty((len(contexts), len(widest)))
    for row in range(len(contexts)):
        for label in range(len(widest)):
            probability = widest[label]
            for context in contexts[row]:
                probability = narrowed(index, values, context, label, probability)
            found[row, label] = probability
    return found
