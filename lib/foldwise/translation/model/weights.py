"""The weights that a model starts with, and keeps if it is not tuned. They are rounded from tuned systems.

Those of the default model are the mean over the dev sets of docs/performance.md. Tuning stays near them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from foldwise.translation.features.function import FeatureFunction
from foldwise.translation.lm.streams import Stream
from foldwise.translation.model.layout import EXAMPLE_FEATURE, MEMORY_FEATURE, UNKNOWN_FEATURE
from foldwise.translation.model.model import Weights

# The weights of a table's scores. A name without brackets stands for both directions.
PLAIN = {"p": 0.1, "lex": 0.1, "em": 0.1, "cvem": 0.03}
# Smoothed frequencies take over from the raw ones where the table has them.
WITH_COUNTS = {
    "p": 0.02,
    "lex(s|t)": 0.12,
    "lex(t|s)": 0.06,
    "em": 0.05,
    "cvem": 0.05,
    "kn": 0.13,
    "rarity": -0.1,
    "count2": -0.15,
    "unlinked-s": 0.08,
    "unlinked-t": 0.08,
}


class StreamWeights(NamedTuple):
    language_model: float
    word_reward: float  # makes up for what the language model charges each word


STREAMS = {
    "words": StreamWeights(0.25, 0.4),
    "classes": StreamWeights(0.11, 0.08),
    "class-pairs": StreamWeights(0.07, 0.05),
}
MEMORY_WEIGHTS = {MEMORY_FEATURE: [2.0], EXAMPLE_FEATURE: [0.5, 1.5, 2.5]}


def _table_weights(features: Sequence[str]) -> list[float]:
    by_name = WITH_COUNTS if "rarity" in features else PLAIN
    weights = []
    for name in features:
        without_direction, _, _ = name.partition("(")
        weights.append(by_name.get(name, by_name.get(without_direction, 0.0)))
    return weights


def initial_weights(
    features: Sequence[str], hierarchical: bool, streams: Sequence[Stream], functions: Sequence[FeatureFunction] = ()
) -> Weights:
    word_reward = sum(STREAMS[stream].word_reward for stream in streams)
    word_reward += sum(function.word_reward for function in functions)
    has_jumps = any(function.name == "jumps" for function in functions)  # which charges for distance itself
    weights = {
        "WordPenalty0": [-round(word_reward, 2)],
        "PhrasePenalty0": [0.2 if hierarchical else 0.1],
        "TranslationModel0": _table_weights(features),
        "LexicalReordering0": [0.05 if hierarchical else 0.12] * 6,
        "Distortion0": [0.01 if has_jumps else 0.08],
        UNKNOWN_FEATURE: [1.0],
    }
    if hierarchical:
        weights["LexicalReordering1"] = [0.16] * 8
    weights |= {function.weight_name: function.initial_weights for function in functions}
    return weights | {f"LM{number}": [STREAMS[stream].language_model] for number, stream in enumerate(streams)}
