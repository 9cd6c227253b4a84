"""The manifest of a model that is not tuned yet."""

from collections.abc import Sequence
from typing import Any

from foldwise.corpus.settings import CleaningSettings
from foldwise.files.manifest import Fingerprint
from foldwise.thresholds import (
    POP_LIMIT_PER_WORD,
    POP_LIMIT_PER_WORD_IN_LARGE_TEXT,
    TABLE_LIMIT,
    USUAL_DISTORTION_LIMIT,
)
from foldwise.translation.features.registry import FEATURE_FUNCTIONS
from foldwise.translation.model.manifest import ModelManifest
from foldwise.translation.model.model import SearchRules
from foldwise.translation.model.weights import MEMORY_WEIGHTS, initial_weights
from foldwise.translation.training import choices
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.runner import Draft, ManifestFields, Training, merge_fields
from foldwise.translation.training.settings import ModelSettings
from foldwise.translation.training.weights import UnsealedModel
from foldwise.translation.training.wording import WordedCorpus


def stored_settings(training: Training, cleaning: CleaningSettings) -> dict[str, Any]:
    return {
        **cleaning.model_dump(mode="json"),
        **training.settings.model_dump(mode="json"),
        "tokenizer": cleaning.tokenizer_name,
        "seed": training.run.settings.seed,
    }


def describe_training(
    training: Training, words: WordedCorpus, aligned: Aligned, inputs: Sequence[Fingerprint]
) -> ManifestFields:
    """Return the fields that come from no step: the settings, and what was fitted to the corpus."""
    settings = training.settings
    distortion = choices.distortion_limit(settings, aligned)
    pop_limit_per_word = POP_LIMIT_PER_WORD_IN_LARGE_TEXT if aligned.is_large else POP_LIMIT_PER_WORD
    pop_limit = pop_limit_per_word * max(distortion.value, USUAL_DISTORTION_LIMIT)
    return {
        "settings": stored_settings(training, aligned.corpus.settings),
        "inputs": list(inputs),
        "choices": [
            *choices.deduplication(aligned.corpus),
            *words.choices,
            *choices.align_start(settings, aligned),
            *choices.align_iterations(settings, aligned),
            *choices.pruning(settings),
            distortion,
        ],
        "counts": aligned.corpus.counts,
        "scores": {"unknown_share": round(words.unknown_share, 4)},
        "search": SearchRules(distortion.value, TABLE_LIMIT, pop_limit),
        "text": words.rules,
    }


def untuned_model(draft: Draft, description: ManifestFields, settings: ModelSettings) -> UnsealedModel:
    """Return the draft as a model, with the starting weights of the features that it has."""
    manifest = ModelManifest(weights={}, **merge_fields(description, draft.fields))
    table_features = manifest.tables[0].features
    hierarchical = settings.has("hierarchical")
    streams = [entry.stream for entry in manifest.language_models]
    functions = [function for function in FEATURE_FUNCTIONS if function.name in manifest.context]
    weights = initial_weights(table_features, hierarchical, streams, functions)
    if manifest.memory:
        weights |= MEMORY_WEIGHTS
    moses_weights = initial_weights(table_features, hierarchical, ["words"])
    return UnsealedModel(draft.folder, manifest.changed(weights=weights, moses_weights=moses_weights))
