"""Preparing a model's feature functions for a batch of sentences."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Ragged, offsets, owners, ranges
from foldwise.translation.decode.extension import (
    ANCHOR,
    ANCHOR_KIND,
    NETWORK_ROW,
    WORD_COLUMNS,
    WORD_ID,
    BatchFeatures,
)
from foldwise.translation.decode.guidance import Guidance
from foldwise.translation.decode.hypotheses import TranslationOptions
from foldwise.translation.decode.options import CollectedOptions, as_columns, weighted
from foldwise.translation.features import jumps, neural
from foldwise.translation.features.anchors import anchors_of
from foldwise.translation.features.function import Placements, SourceBatch
from foldwise.translation.features.network import NOTHING_PROJECTED
from foldwise.translation.meaning.traces import no_excuses
from foldwise.translation.model.layout import MEMORY_FEATURE, WeightLayout
from foldwise.translation.model.model import Model
from foldwise.translation.phrases.table import link_positions


class PreparedFeatures(NamedTuple):
    for_search: BatchFeatures
    stateless_values: dict[str, Array]  # by the weight's name, unweighted: [placement, value]


def _placements(sentences: Ragged, options: TranslationOptions) -> tuple[Placements, Array]:
    """List the placements of a batch. Also returns `BatchFeatures.placement_base`."""
    starts, sizes = np.nonzero(options.phrase >= 0)
    phrases = options.phrase[starts, sizes]
    first_options = options.first[phrases]
    counts = options.first[phrases + 1] - first_options
    placement_base = np.zeros(options.phrase.shape, np.int64)
    placement_base[starts, sizes] = offsets(counts)[:-1] - first_options
    starts = np.repeat(starts, counts)
    placements = Placements(owners(sentences.first)[starts], starts, ranges(first_options, counts))
    return placements, placement_base


def prepare_features(
    model: Model, weights: Float64Array, sentences: Ragged, choices: CollectedOptions, guidance: Guidance
) -> PreparedFeatures:
    layout = WeightLayout(model)
    pairs = choices.pairs
    placements, placement_base = _placements(sentences, choices.options)
    batch = SourceBatch(sentences, pairs, placements, model.classes, guidance.excuses or no_excuses(sentences))
    stateful = {}
    stateless_values = {}
    weighted_stateless = np.zeros(len(placements.option))
    for function, parameters in model.features:
        prepared = function.prepare(parameters, batch)
        if function.is_stateful:
            stateful[function.name] = prepared
        else:
            stateless_values[function.weight_name] = as_columns(prepared)
            weighted_stateless += weighted(prepared, weights[layout[function.weight_name]])

    words = np.zeros((len(pairs.target.items), WORD_COLUMNS), np.int32)
    words[:, WORD_ID] = pairs.target.items
    network, words[:, NETWORK_ROW] = stateful.get(neural.FEATURE.name, (NOTHING_PROJECTED, 0))
    if stateful:
        anchors = anchors_of(pairs.source.first, pairs.target.first, link_positions(pairs))
        words[:, ANCHOR] = anchors.position
        words[:, ANCHOR_KIND] = anchors.kind
    for_search = BatchFeatures(
        first_word=pairs.target.first,
        words=words,
        network=network,
        jumps=stateful.get(jumps.FEATURE.name, np.zeros((0, 0), np.float32)),
        fuzzy_matches=guidance.similar,
        stateless=weighted_stateless,
        placement_base=placement_base,
        network_weight=layout.weight(weights, neural.FEATURE.weight_name),
        jump_weight=layout.weight(weights, jumps.FEATURE.weight_name),
        fuzzy_match_weight=layout.weight(weights, MEMORY_FEATURE),
    )
    return PreparedFeatures(for_search, stateless_values)
