"""Where each feature of the log-linear model stands in the vectors that the search and the tuner use."""

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.phrases.table import BLOCK_PREVIOUS, ORIENTATIONS

MAX_LANGUAGE_MODELS = 4
WORDS, PHRASES, UNKNOWNS, DISTORTION, EXAMPLES = range(5)
REORDERING = EXAMPLES + 3
LANGUAGE_MODELS = REORDERING + ORIENTATIONS
NETWORK = LANGUAGE_MODELS + MAX_LANGUAGE_MODELS
JUMPS, LETTERS, MEMORY, TABLES = range(NETWORK + 1, NETWORK + 5)
UNKNOWN_PENALTY = -100.0  # per word passed through, as in Moses
CONTEXT_FEATURES = {"network": "Neural0", "jumps": "Jumps0", "letters": "Letters0"}  # by the model's field
MEMORY_FEATURE = "Memory0"  # the reward for following near matches, which is not tuned
EXAMPLE_FEATURE = "Examples0"  # the rewards of `segments/examples.py`, which are not tuned either
UNKNOWN_FEATURE = "UnknownWordPenalty0"  # never tuned, and as in Moses left out of n-best lists


class Layout:
    def __init__(self, model: Model) -> None:
        self.groups = {"WordPenalty0": slice(WORDS, WORDS + 1), "PhrasePenalty0": slice(PHRASES, PHRASES + 1)}
        self.size = TABLES
        for number, table in enumerate(model.tables):
            self.groups[f"TranslationModel{number}"] = slice(self.size, self.size + len(table.features))
            self.size += len(table.features)
        self.orientations = max(table.orientations for table in model.tables)
        if self.orientations:
            self.groups["LexicalReordering0"] = slice(REORDERING, REORDERING + BLOCK_PREVIOUS)
        if self.orientations > BLOCK_PREVIOUS:
            self.groups["LexicalReordering1"] = slice(REORDERING + BLOCK_PREVIOUS, LANGUAGE_MODELS)
        self.groups["Distortion0"] = slice(DISTORTION, DISTORTION + 1)
        for number in range(len(model.language_models)):
            self.groups[f"LM{number}"] = slice(LANGUAGE_MODELS + number, LANGUAGE_MODELS + number + 1)
        for place, (field, name) in enumerate(CONTEXT_FEATURES.items(), NETWORK):
            if getattr(model, field) is not None:
                self.groups[name] = slice(place, place + 1)
        if MEMORY_FEATURE in model.weights:
            self.groups[MEMORY_FEATURE] = slice(MEMORY, MEMORY + 1)
        if EXAMPLE_FEATURE in model.weights:
            self.groups[EXAMPLE_FEATURE] = slice(EXAMPLES, REORDERING)
        self.groups[UNKNOWN_FEATURE] = slice(UNKNOWNS, UNKNOWNS + 1)

    def vector(self, weights: Weights) -> Float64Array:
        vector = np.zeros(self.size)
        for name, place in self.groups.items():
            if len(weights[name]) != len(vector[place]) or not np.isfinite(weights[name]).all():
                raise ValueError(f"{name} needs {len(vector[place])} finite weights")
            vector[place] = weights[name]
        return vector

    def named(self, vector: Float64Array) -> Weights:
        return {name: vector[place].tolist() for name, place in self.groups.items()}

    def tunable(self) -> Float64Array:
        """1 for each weight that tuning may change, and 0 for the others."""
        free = np.zeros(self.size)
        for name, place in self.groups.items():
            free[place] = name not in (UNKNOWN_FEATURE, MEMORY_FEATURE, EXAMPLE_FEATURE)
        return free
