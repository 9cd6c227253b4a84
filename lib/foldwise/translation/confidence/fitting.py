"""Fitting the coefficients of the confidence to translations whose references are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.metrics.chrf import ORDER, chrf, chrf_statistics
from foldwise.translation.confidence.estimate import BUILT_IN, Coefficients
from foldwise.translation.confidence.signals import Signals
from foldwise.translation.confidence.standing import letters_of

FEWEST_EXAMPLES = 80  # fewer are too few for so many coefficients
L2_STRENGTH = 10.0  # on standardised slopes, against the sum of the examples' losses. Chosen on seven dev sets.
LEAST_DEVIATION = 1e-6  # a signal that varies less is taken for constant
# Whatever a dev set suggests, a warning never raises the confidence, and only these two kinds can lower it.
WARNING_SIGNALS = ("omitted", "invented", "unknown")
NEUTRAL_SIGNALS = ("repaired", "length", "word_length")


class JudgedTranslation(NamedTuple):
    signals: Signals
    text: str
    reference: str


def _bounds(name: str) -> tuple[float, float]:
    if name in NEUTRAL_SIGNALS:
        return -np.inf, np.inf
    return (-np.inf, 0) if name in WARNING_SIGNALS else (0, np.inf)


def regression(signals: Float64Array, scores: Float64Array) -> Coefficients:
    """Fit a logistic regression to scores from 0 to 1 (Papke and Wooldridge 1996). `signals` is [example, signal].

    The slopes are drawn towards the built-in ones. So a signal that the examples say nothing about, such as the match
    rate without a memory, keeps its built-in slope.
    """
    from scipy.optimize import minimize  # slow to import, and tuning's workers do without
    from scipy.special import expit

    means = signals.mean(axis=0)
    deviations = signals.std(axis=0)
    deviations[deviations < LEAST_DEVIATION] = 1
    standardised = (signals - means) / deviations
    prior = np.array(BUILT_IN.slopes) * deviations

    def loss_and_gradient(parameters: Float64Array) -> tuple[float, Float64Array]:
        bias = parameters[0]
        slopes = parameters[1:]
        log_odds = bias + standardised @ slopes
        change = slopes - prior
        loss = np.sum(np.logaddexp(0, log_odds) - scores * log_odds) + L2_STRENGTH * (change @ change) / 2
        errors = expit(log_odds) - scores
        return loss, np.append(errors.sum(), errors @ standardised + L2_STRENGTH * change)

    bounds = [(-np.inf, np.inf), *map(_bounds, Signals._fields)]
    best = minimize(loss_and_gradient, np.append(0, prior), jac=True, method="L-BFGS-B", bounds=bounds).x
    slopes = best[1:] / deviations
    return Coefficients(float(best[0] - slopes @ means), Signals(*slopes.tolist()))


def fit_confidence(examples: Sequence[JudgedTranslation]) -> dict[str, float]:
    """Return the coefficients that predict sentence chrF, by name, or none if there are too few examples."""
    references = ["".join(example.reference.split()) for example in examples]
    usable = [number for number, reference in enumerate(references) if len(reference) >= ORDER]
    if len(usable) < FEWEST_EXAMPLES:
        return {}
    texts = letters_of(["".join(examples[number].text.split()) for number in usable])
    wanted = letters_of([references[number] for number in usable])
    scores = np.array([chrf(row) for row in chrf_statistics(texts, np.arange(len(usable) + 1), wanted)])
    fitted = regression(np.array([examples[number].signals for number in usable]), scores)
    return {name: round(value, 5) for name, value in fitted.named().items()}
