"""Setting the word penalty last of all, on finished text.

The tuner sees the search alone. What users get is longer, since it also keeps every bracket and final mark, and follows
fuzzy matches.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import regex
from sacrebleu.tokenizers.tokenizer_13a import Tokenizer13a

from foldwise.text.verbatim import UNSPACED
from foldwise.translation.model.model import Model, Weights
from foldwise.translation.segments.translator import TextTranslator

TOLERANCE = 0.004  # a length ratio that is at most this much too high is left as it is
STEP = 1.0  # the change of the penalty that is tried, in weights of the language model of words
FURTHEST = 2.5  # the greatest change that is made, in such steps
FEWEST = 100  # sentences that are not in the memory
_UNSPACED = regex.compile(f"[{UNSPACED}]")


def _length(texts: Sequence[str], model: Model) -> int:
    """Return the texts' number of words, as BLEU counts it."""
    tokenize = Tokenizer13a() if model.text.tokenizer != "none" else str
    return sum(len(tokenize(_UNSPACED.sub(r" \g<0> ", text)).split()) for text in texts)


def with_length(model: Model, pairs: Sequence[tuple[str, str]], ratio: float) -> Weights:
    """Return the model's weights, changed if its translations are over `ratio` times as long as the pairs' targets."""
    (penalty,) = model.weights["WordPenalty0"]
    unit = max(model.weights["LM0"][0], 0.1)

    def excess_after(steps: float) -> float:
        weights = model.weights | {"WordPenalty0": [penalty + steps * unit]}
        translator = TextTranslator(dataclasses.replace(model, weights=weights))
        segments = translator.segments([source for source, _ in pairs])
        translations = []
        references = []
        for segment, (_, reference) in zip(segments, pairs, strict=True):
            if segment.origin != "memory":
                translations.append(segment.text)
                references.append(reference)
        if len(translations) < FEWEST:
            return 0.0
        return _length(translations, model) / max(_length(references, model), 1) - ratio

    if len(pairs) < FEWEST:
        return model.weights
    excess = excess_after(0)
    if excess <= TOLERANCE:
        return model.weights
    # One step of the secant method
    fall = max(excess - excess_after(STEP), excess / FURTHEST)
    steps = STEP * excess / fall
    return model.weights | {"WordPenalty0": [penalty + float(np.round(steps * unit, 4))]}
