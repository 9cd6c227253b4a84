"""The weights that a model starts with, and keeps if it is not tuned."""

from collections.abc import Sequence

from foldwise.decode.features import UNKNOWN_FEATURE
from foldwise.lm.streams import Stream
from foldwise.store.model import Weights


def initial_weights(features: Sequence[str], hierarchical: bool, streams: Sequence[Stream]) -> Weights:
    table = {"p": 0.1, "lex": 0.1, "em": 0.1, "cvem": 0.03, "kn": 0.03}
    weights = {
        "WordPenalty0": [-0.5 - 0.2 * (len(streams) > 1)],
        "PhrasePenalty0": [0.1],
        "TranslationModel0": [table.get(name.partition("(")[0], 0.0) for name in features],
        "LexicalReordering0": [0.1] * 6,
        "Distortion0": [0.1],
        UNKNOWN_FEATURE: [1.0],
    }
    if hierarchical:
        weights["LexicalReordering1"] = [0.05] * 8
    return weights | {f"LM{n}": [0.25 if stream == "words" else 0.05] for n, stream in enumerate(streams)}
