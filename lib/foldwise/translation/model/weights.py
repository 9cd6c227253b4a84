"""The weights that a model starts with, and keeps if it is not tuned. They are rounded from tuned systems."""

from collections.abc import Sequence

from foldwise.translation.features.function import FeatureFunction
from foldwise.translation.lm.streams import Stream
from foldwise.translation.model.layout import EXAMPLE_FEATURE, MEMORY_FEATURE, UNKNOWN_FEATURE
from foldwise.translation.model.model import Weights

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
# Per stream: its weight, and the reward for each word that makes up for its cost.
STREAMS = {"words": (0.25, 0.4), "classes": (0.07, 0.07), "class-pairs": (0.07, 0.05)}
MEMORY_WEIGHTS = {MEMORY_FEATURE: [2.0], EXAMPLE_FEATURE: [0.5, 1.5, 2.5]}


def initial_weights(
    features: Sequence[str], hierarchical: bool, streams: Sequence[Stream], functions: Sequence[FeatureFunction] = ()
) -> Weights:
    reward = sum(STREAMS[stream][1] for stream in streams) + sum(function.word_reward for function in functions)
    table = WITH_COUNTS if "rarity" in features else PLAIN
    weights = {
        "WordPenalty0": [-round(reward, 2)],
        "PhrasePenalty0": [0.2 if hierarchical else 0.1],
        "TranslationModel0": [table.get(name, table.get(name.partition("(")[0], 0.0)) for name in features],
        "LexicalReordering0": [0.03 if hierarchical else 0.12] * 6,
        "Distortion0": [0.08],
        UNKNOWN_FEATURE: [1.0],
    }
    if hierarchical:
        weights["LexicalReordering1"] = [0.18] * 8
    weights |= {function.weight_name: [function.initial_weight] for function in functions}
    return weights | {f"LM{number}": [STREAMS[stream][0]] for number, stream in enumerate(streams)}
