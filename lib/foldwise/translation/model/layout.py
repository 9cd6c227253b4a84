"""Where each feature of the log-linear model stands in the vectors that the search and the tuner use."""

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.translation.model.limits import MAX_LANGUAGE_MODELS
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS

# The names of the built-in features. Those that Moses has too are spelt as there.
WORD_PENALTY = "WordPenalty0"
PHRASE_PENALTY = "PhrasePenalty0"
DISTORTION = "Distortion0"
WORD_REORDERING = "LexicalReordering0"
HIERARCHICAL_REORDERING = "LexicalReordering1"
UNKNOWN_FEATURE = "UnknownWordPenalty0"  # as in Moses, it is left out of n-best lists
MEMORY_FEATURE = "Memory0"  # the reward for following the words of fuzzy matches
EXAMPLE_FEATURE = "Examples0"  # the rewards of `segments/examples.py`
NOT_TUNED = (UNKNOWN_FEATURE, MEMORY_FEATURE, EXAMPLE_FEATURE)
MEMORY_UNIT = 6.0  # the weights of fuzzy matches are about so many times as large as the others

UNKNOWN_PENALTY = -100.0  # the feature's value per word passed through, as in Moses
EXAMPLE_REWARDS = 3  # the values of EXAMPLE_FEATURE


def language_model_name(number: int) -> str:
    return f"LM{number}"


def table_name(number: int) -> str:
    return f"TranslationModel{number}"


class WeightLayout:
    """`layout[name]` is a feature's slice of a vector.

    A built-in feature has its slice even in a model that lacks it. Its weight is then 0, and `names` leaves it out.
    """

    def __init__(self, model: Model) -> None:
        self.orientations = max(table.orientations for table in model.tables)
        self.names = _names_of(model, self.orientations)
        widths = {
            WORD_PENALTY: 1,
            PHRASE_PENALTY: 1,
            UNKNOWN_FEATURE: 1,
            DISTORTION: 1,
            EXAMPLE_FEATURE: EXAMPLE_REWARDS,
            WORD_REORDERING: BLOCK_PREVIOUS,
            HIERARCHICAL_REORDERING: ORIENTATIONS - BLOCK_PREVIOUS,
            **{language_model_name(number): 1 for number in range(MAX_LANGUAGE_MODELS)},
            **{feature.function.weight_name: len(feature.function.initial_weights) for feature in model.features},
            MEMORY_FEATURE: 1,
            **{table_name(number): len(table.features) for number, table in enumerate(model.tables)},
        }
        self._functions = [feature.function for feature in model.features]
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, width in widths.items():
            self._slices[name] = slice(self.size, self.size + width)
            self.size += width
        self.reordering = slice(self[WORD_REORDERING].start, self[HIERARCHICAL_REORDERING].stop)  # by orientation
        self.tables = slice(self[table_name(0)].start, self.size)  # the scores of all tables, side by side

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def index(self, name: str) -> int:
        """Return the position of a feature that has one value."""
        return int(self[name].start)

    def weight(self, vector: Float64Array, name: str) -> float:
        """Return the weight of a feature that has one value, or 0 if the model lacks it."""
        return float(vector[self.index(name)]) if name in self._slices else 0.0

    def vector(self, weights: Weights) -> Float64Array:
        vector = np.zeros(self.size)
        for name in self.names:
            width = len(vector[self[name]])
            if len(weights[name]) != width or not np.isfinite(weights[name]).all():
                raise ValueError(f"{name} needs {width} finite weights")
            vector[self[name]] = weights[name]
        return vector

    def named(self, vector: Float64Array) -> Weights:
        return {name: vector[self[name]].tolist() for name in self.names}

    def tunable(self) -> Float64Array:
        """Return 1 for each weight that tuning may change, and 0 for the others."""
        is_free = np.zeros(self.size)
        for name in self.names:
            is_free[self[name]] = name not in NOT_TUNED
        for function in self._functions:
            end = self[function.weight_name].stop
            is_free[end - function.fixed_weights : end] = 0
        return is_free

    def units(self) -> Float64Array:
        """Return the size of a usual change in each weight, for a tuner that can fit the memory's too; 0 if fixed."""
        units = self.tunable()
        for name in (MEMORY_FEATURE, EXAMPLE_FEATURE):
            if name in self.names:
                units[self.index(name)] = MEMORY_UNIT  # the examples' other weights are for corrections
        return units


def _names_of(model: Model, orientations: int) -> list[str]:
    """List the model's features, in the order of an n-best list."""
    names = [WORD_PENALTY, PHRASE_PENALTY, *map(table_name, range(len(model.tables)))]
    if orientations:
        names.append(WORD_REORDERING)
    if orientations > BLOCK_PREVIOUS:
        names.append(HIERARCHICAL_REORDERING)
    names.append(DISTORTION)
    names += map(language_model_name, range(len(model.language_models)))
    names += [feature.function.weight_name for feature in model.features]
    names += [name for name in (MEMORY_FEATURE, EXAMPLE_FEATURE) if name in model.weights]
    return [*names, UNKNOWN_FEATURE]
