"""The weights that tuning may give a model."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array
from foldwise.translation.features import fidelity
from foldwise.translation.model.layout import EXAMPLE_FEATURE, MEMORY_FEATURE, WeightLayout, language_model_name
from foldwise.translation.model.model import Model, SearchRules
from foldwise.translation.phrases.scoring import is_probability

LEAST_LEXICAL = 0.03  # lexical weights are what keeps long pairs with stray words out of the search


class WeightSpace(NamedTuple):
    """All that the tuner must know of a model. It is small, and has none of its arrays."""

    layout: WeightLayout
    start: Float64Array  # the model's own weights
    lower_bounds: Float64Array
    in_moses: Float64Array  # 1 for the weights of the features that Moses can run, and 0 for the others
    search: SearchRules


def _table_lower_bound(feature_name: str) -> float:
    if feature_name.startswith("lex"):
        return LEAST_LEXICAL
    return 0 if is_probability(feature_name) else -np.inf


def _lower_bounds(model: Model) -> Float64Array:
    """Return the lowest value of each weight.

    No log-probability gets a negative weight. The pool has no absurd translation to show what that leads to.
    """
    layout = WeightLayout(model)
    bounds = np.full(layout.size, -np.inf)
    for number in range(len(model.language_models)):
        bounds[layout[language_model_name(number)]] = 0
    for feature in model.features:
        bounds[layout[feature.function.weight_name]] = feature.function.lowest_weight
    bounds[layout[MEMORY_FEATURE]] = 0
    bounds[layout[EXAMPLE_FEATURE]] = 0
    bounds[layout.tables] = [_table_lower_bound(name) for table in model.tables for name in table.features]
    return bounds


def _in_moses(model: Model) -> Float64Array:
    layout = WeightLayout(model)
    in_moses = np.ones(layout.size)
    in_moses[layout[MEMORY_FEATURE]] = 0
    in_moses[layout[EXAMPLE_FEATURE]] = 0
    for feature in model.features:
        in_moses[layout[feature.function.weight_name]] = 0
    for number, language_model in enumerate(model.language_models):
        in_moses[layout[language_model_name(number)]] = language_model.stream == "words"
    return in_moses


def weight_space(model: Model) -> WeightSpace:
    layout = WeightLayout(model)
    return WeightSpace(layout, layout.vector(model.weights), _lower_bounds(model), _in_moses(model), model.search)


def kept_firm(weights: Float64Array, layout: WeightLayout) -> Float64Array:
    """Raise the price of a firm gap with the reward for following fuzzy matches, which it must outweigh."""
    if fidelity.FEATURE.weight_name not in layout.names:
        return weights
    weights = weights.copy()
    firm = layout[fidelity.FEATURE.weight_name].stop - 1
    weights[firm] = max(weights[firm], fidelity.FIRM_PER_MEMORY * layout.weight(weights, MEMORY_FEATURE))
    return weights
