"""The steps that write a model's files. `STEPS`, at the end, lists them."""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays import npy
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.caches import released_after
from foldwise.corpus.bitext import Bitext
from foldwise.em.settings import EmSettings
from foldwise.progress import log
from foldwise.thresholds import LARGE_TABLE
from foldwise.translation.align.lexicon import Aligner
from foldwise.translation.align.stages import learn_aligner
from foldwise.translation.features.function import FeatureFunction, stored_files
from foldwise.translation.features.registry import FEATURE_FUNCTIONS
from foldwise.translation.features.stages import Learnt, learn_features, learn_in_shards
from foldwise.translation.lm.stages import estimate_ngrams, stream_text
from foldwise.translation.lm.streams import Stream, token_bits
from foldwise.translation.memory.aids import languages_of
from foldwise.translation.memory.dictionary import write_dictionary
from foldwise.translation.memory.stages import learn_memory
from foldwise.translation.model.data import keyed, write_data
from foldwise.translation.model.folder import ngram_path, packed_layout, table_entry, table_layout, write_words
from foldwise.translation.model.manifest import AlignerEntry, LanguageModelEntry, ModelCounts, Scores
from foldwise.translation.phrases.packing import pack
from foldwise.translation.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.stages import expect, extract, tabulate
from foldwise.translation.phrases.statistics import PairCensus
from foldwise.translation.phrases.table import PhraseTable
from foldwise.translation.training.runner import HeldOutPairs, ManifestFields, StepInputs, Training, TrainingStep
from foldwise.translation.training.settings import ModelSettings


def write_vocabulary(training: Training, inputs: StepInputs) -> ManifestFields:
    write_words(training.folder, inputs.aligned.vocabulary, inputs.classes)
    training.checkpoints.depot.take_over(list(training.folder.iterdir()))
    return {}


def _write_features(training: Training, functions: list[FeatureFunction], learnt: Learnt) -> ManifestFields:
    names = [function.name for function in functions]

    def files(arrays: dict[str, Any], _: object) -> npy.FileParts:
        return {file: array for name in arrays for file, array in stored_files(name, arrays[name]).items()}

    def which_were_learnt(arrays: dict[str, Any]) -> np.ndarray:
        return np.array([name in arrays for name in names])

    by_task = training.checkpoints.depot.write(training.folder, learnt, npy.FileLayout(files, which_were_learnt))
    return {"context": [name for column, name in enumerate(names) if by_task[:, column].any()]}


def sharded_feature_step(function: FeatureFunction) -> TrainingStep:
    def learn(training: Training, inputs: StepInputs) -> ManifestFields:
        aligned = inputs.aligned
        seed = training.run.settings.seed
        with training.run.stage(function.name, watched=False):
            learnt = learn_in_shards(aligned.bitext, aligned.vocabulary.words, inputs.classes, function, seed)
            return _write_features(training, [function], learnt)

    return TrainingStep(
        f"the {function.name}",
        learn,
        HeldOutPairs.LEFT_OUT,
        depends_on=lambda settings, _: settings.classes,
        is_wanted=lambda settings: settings.has(function.extra),
        in_background=True,
    )


def _unsharded(settings: ModelSettings) -> list[FeatureFunction]:
    return [function for function in settings.feature_functions if not function.shards]


def learn_feature_models(training: Training, inputs: StepInputs) -> ManifestFields:
    """Learn the models of the other feature functions in `features/`."""
    functions = _unsharded(training.settings)
    aligned = inputs.aligned
    seed = training.run.settings.seed
    with training.run.stage("context models", watched=False):
        learnt = learn_features(aligned.bitext, aligned.vocabulary.words, inputs.classes, functions, seed)
        return _write_features(training, functions, learnt)


def _table_features(settings: ModelSettings) -> list[str]:
    count_features = COUNT_FEATURES if settings.has("counts") else []
    return FEATURES[settings.estimator] + count_features


def _em_settings(settings: ModelSettings, inputs: StepInputs) -> list[Any]:
    folds = inputs.aligned.corpus.settings.folds
    return [folds, settings.part(PhraseSettings).model_dump(), settings.part(EmSettings).model_dump()]


def _table_settings(settings: ModelSettings, inputs: StepInputs) -> list[Any]:
    return [*_em_settings(settings, inputs), _table_features(settings), settings.has("hierarchical"), settings.packs]


class LearntTable(NamedTuple):
    shards: Blocks[PhraseTable]
    census: PairCensus
    likelihoods: list[float]


def estimate_table(
    training: Training, inputs: StepInputs, room: int = LARGE_TABLE, after: Blocks[Bitext] | None = None
) -> LearntTable:
    """Extract the phrase pairs, weigh them by cross-validated EM, and score those that are worth keeping."""
    run, settings, _, checkpoints = training
    aligned = inputs.aligned
    phrase_settings = settings.part(PhraseSettings)
    seed = run.settings.seed
    with run.stage("extract"):
        extraction = extract(aligned.bitext, settings.max_phrase_length, aligned.corpus.settings.folds, seed)
    with run.stage("EM"):
        em_checkpoints = checkpoints.given(_em_settings(settings, inputs))
        expected, likelihoods = expect(extraction, phrase_settings, settings.part(EmSettings), seed, em_checkpoints)
    with run.stage("prune"):
        features = _table_features(settings)
        shards = tabulate(extraction, expected, phrase_settings, features, settings.has("hierarchical"), room, after)
    return LearntTable(shards, extraction.census, likelihoods)


def write_phrase_table(training: Training, table: LearntTable) -> ManifestFields:
    run, settings, folder, checkpoints = training
    features = _table_features(settings)
    with run.stage("table"):
        if settings.packs:
            packed = table.shards.map(lambda shard: pack(shard, features))
            sizes = checkpoints.depot.write(folder, packed, packed_layout(0))
        else:
            sizes = checkpoints.depot.write(folder, table.shards, table_layout(0))
        entry = table_entry(sizes, features, settings.packs)
        log.info(f"  kept {entry.pairs:,} phrase pairs")
    by_length = table.census.by_source_length[: settings.max_phrase_length].tolist()
    usable = int(table.census.usable)
    return {
        "tables": [entry.changed(extracted_by_source_length=by_length)],
        "counts": ModelCounts(extracted_pairs=sum(by_length), usable_pairs=usable, phrase_pairs=entry.pairs),
        "scores": Scores(log_likelihood=table.likelihoods),
    }


def learn_phrase_table(training: Training, inputs: StepInputs) -> ManifestFields:
    return write_phrase_table(training, estimate_table(training, inputs))


class NgramRecipe(NamedTuple):
    stream: Stream
    extra: str | None  # that turns it on; none if every model has it
    order: int | None  # none for that of --order
    prune_from: int | None  # from this order up, n-grams that were seen once are left out
    prune_large_from: int  # the same, in a packed model of a large text

    def is_wanted(self, settings: ModelSettings) -> bool:
        return self.extra is None or settings.has(self.extra)


LANGUAGE_MODELS = [
    NgramRecipe("words", extra=None, order=None, prune_from=None, prune_large_from=4),
    NgramRecipe("classes", extra="class-lm", order=7, prune_from=4, prune_large_from=4),
    NgramRecipe("class-pairs", extra="class-pair-lm", order=5, prune_from=4, prune_large_from=3),
]


def language_model_step(recipe: NgramRecipe) -> TrainingStep:
    stage = f"language model of {recipe.stream}"

    def number_in(settings: ModelSettings) -> int:
        wanted = [candidate for candidate in LANGUAGE_MODELS if candidate.is_wanted(settings)]
        return wanted.index(recipe)

    def depends_on(settings: ModelSettings, _: StepInputs) -> list[Any]:
        return [settings.classes, settings.packs, number_in(settings), recipe.order or settings.order]

    def learn(training: Training, inputs: StepInputs) -> ManifestFields:
        run, settings, folder, checkpoints = training
        aligned = inputs.aligned
        order = recipe.order or settings.order
        prune_from = recipe.prune_large_from if settings.packs and aligned.is_large else recipe.prune_from
        bits = token_bits(recipe.stream, len(aligned.vocabulary), inputs.classes) if settings.packs else 0
        path = ngram_path(folder, number_in(settings))
        with run.stage(stage):
            text = stream_text(aligned.bitext, aligned.corpus.alone, recipe.stream, inputs.classes)
            facts = estimate_ngrams(text, order, path, prune_from, recipe.stream == "words", bits, checkpoints.depot)
        return {"language_models": [LanguageModelEntry(stream=recipe.stream, **facts._asdict())]}

    return TrainingStep(f"the {stage}", learn, HeldOutPairs.SLOW_TO_RUN_TWICE, depends_on, recipe.is_wanted)


def keep_aligner(training: Training, inputs: StepInputs, earlier: Aligner | None = None) -> ManifestFields:
    """Store an aligner, for linking the words of fuzzy matches and corrections."""
    stem_letters = training.settings.align_prefix
    with training.run.stage("aligner"):
        aligner = learn_aligner(inputs.aligned.bitext, inputs.aligned.vocabulary, stem_letters, earlier)
        training.checkpoints.depot.write(training.folder, aligner.map(lambda arrays: stored_files("aligner", arrays)))
    return {"aligner": AlignerEntry(stem_letters=stem_letters)}


def keep_pairs(training: Training, inputs: StepInputs) -> ManifestFields:
    aligned = inputs.aligned
    with training.run.stage("keep data"):
        pairs = aligned.bitext.map(keyed, aligned.corpus.text)
        entry = write_data(aligned.corpus, pairs, inputs.dev, training.folder, training.checkpoints.depot)
    return {"data": entry}


def build_memory(training: Training, inputs: StepInputs) -> ManifestFields:
    corpus = inputs.aligned.corpus
    cleaning = corpus.settings
    languages = languages_of((cleaning.source_lang, cleaning.target_lang, cleaning.tokenizer_name))
    with training.run.stage("memory"), released_after():
        return {"memory": learn_memory(corpus.written, languages, training.folder, training.checkpoints.depot)}


def keep_dictionary(training: Training, inputs: StepInputs) -> ManifestFields:
    if not inputs.dictionary:
        return {}
    write_dictionary(training.folder, inputs.dictionary)
    training.checkpoints.depot.take_over(list(training.folder.iterdir()))
    return {"counts": ModelCounts(dictionary_words=len({word for word, _ in inputs.dictionary}))}


def _feature_settings(settings: ModelSettings, _: StepInputs) -> list[Any]:
    return [settings.classes, [function.name for function in _unsharded(settings)]]


FEATURE_STEPS = [
    *(sharded_feature_step(function) for function in FEATURE_FUNCTIONS if function.shards),
    TrainingStep(
        "the context models",
        learn_feature_models,
        HeldOutPairs.LEFT_OUT,
        depends_on=_feature_settings,
        is_wanted=lambda settings: bool(_unsharded(settings)),
        in_background=True,
    ),
]
TABLE_STEP = TrainingStep(
    "the phrase table", learn_phrase_table, HeldOutPairs.SLOW_TO_RUN_TWICE, depends_on=_table_settings
)
ALIGNER_STEP = TrainingStep("the aligner", keep_aligner, HeldOutPairs.RUN_TWICE)
DATA_STEP = TrainingStep("the pairs", keep_pairs, HeldOutPairs.NOT_TUNED, is_wanted=lambda settings: settings.keep_data)
CLASS_MODEL_STEPS = [language_model_step(recipe) for recipe in LANGUAGE_MODELS[1:]]
STEPS = [
    TrainingStep("the vocabulary", write_vocabulary, HeldOutPairs.HARMLESS),
    *FEATURE_STEPS,
    TABLE_STEP,
    language_model_step(LANGUAGE_MODELS[0]),
    *CLASS_MODEL_STEPS,
    ALIGNER_STEP,
    DATA_STEP,
    TrainingStep("the dictionary", keep_dictionary, HeldOutPairs.NOT_TUNED),
    TrainingStep("the memory", build_memory, HeldOutPairs.RUN_TWICE, is_wanted=lambda settings: settings.keep_data),
]
