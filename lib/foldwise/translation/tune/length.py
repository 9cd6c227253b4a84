"""Setting the word penalty last of all, on finished text.

The tuner sees the search alone. What users get is longer, since it also keeps every bracket and final mark, and follows
near matches.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import regex
from sacrebleu.tokenizers.tokenizer_13a import Tokenizer13a

from foldwise.text.verbatim import UNSPACED
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.segments.translator import TextTranslator

TOLERANCE = 0.004
STEP, FURTHEST = 1.0, 2.5  # of the penalty, in weights of the language model of words
FEWEST = 100  # sentences that are not in the memory
_UNSPACED = regex.compile(f"[{UNSPACED}]")


def _length(texts: Sequence[str], model: Model) -> int:
    """As BLEU counts it."""
    tokenize = Tokenizer13a() if model.text.tokenizer != "none" else str
    return sum(len(tokenize(_UNSPACED.sub(r" \g<0> ", text)).split()) for text in texts)


def with_length(model: Model, pairs: Sequence[tuple[str, str]], ratio: float) -> Weights:
    """The model's weights, changed if its translations of the pairs are more than `ratio` times as long as theirs."""
    (start,), unit = model.weights["WordPenalty0"], max(model.weights["LM0"][0], 0.1)

    def excess(steps: float) -> float:
        weights = model.weights | {"WordPenalty0": [start + steps * unit]}
        done = TextTranslator(dataclasses.replace(model, weights=weights)).segments([own for own, _ in pairs])
        new = [(own.text, wanted) for own, (_, wanted) in zip(done, pairs, strict=True) if own.origin != "memory"]
        found, wanted = (_length([own[side] for own in new], model) for side in (0, 1))
        return found / max(wanted, 1) - ratio if len(new) >= FEWEST else 0.0

    if len(pairs) < FEWEST or (first := excess(0)) <= TOLERANCE:
        return model.weights
    steps = STEP * first / max(first - excess(STEP), first / FURTHEST)
    return model.weights | {"WordPenalty0": [start + float(np.round(steps * unit, 4))]}
