"""The steps of training that run on Spark. Each saves its result under the settings that it depends on."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foldwise.arrays.npy import Layout
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import Checkpoints
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus, corpus_digest
from foldwise.em.settings import EmSettings
from foldwise.progress import log
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align, learn_aligner, with_start
from foldwise.translation.context.stages import learn_context
from foldwise.translation.lm.stages import estimate_ngrams, stream_text, word_classes
from foldwise.translation.lm.streams import Stream, token_bits
from foldwise.translation.model.folder import (
    NO_CLASSES,
    context_files,
    ngram_path,
    packed_layout,
    table_entry,
    table_layout,
    write_words,
)
from foldwise.translation.model.manifest import AlignerEntry, ContextName, Counts, LanguageModelEntry, TableEntry
from foldwise.translation.phrases.packing import pack
from foldwise.translation.phrases.scoring import COUNT_FEATURES, FEATURES
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.phrases.stages import expect, extract, tabulate
from foldwise.translation.settings import Extra, ModelSettings


class Training(NamedTuple):
    """What every step needs: where it runs, how it is set, and where it writes."""

    run: Run
    settings: ModelSettings
    folder: Path  # the model's, which starts empty
    checkpoints: Checkpoints


class Aligned(NamedTuple):
    corpus: Corpus
    bitext: Blocks[Bitext]  # its pairs, or some of them, with their links
    key: str  # a hash of all that these depend on
    start: str | None = None  # the model that the HMM aligner started from

    @property
    def is_large(self) -> bool:
        return bool(self.corpus.lexicon.vocabulary.target_counts.sum() >= LARGE_TEXT)


class LearntTable(NamedTuple):
    entry: TableEntry
    counts: Counts
    likelihoods: list[float]  # of each EM iteration


class NgramRecipe(NamedTuple):
    stream: Stream
    order: int
    prune_from: int | None  # from this order up, n-grams that were seen once are left out
    prune_large_from: int  # the same, in a packed model of a large text


LARGE_TEXT = 1_500_000  # words
FURTHER_MODELS: dict[Extra, NgramRecipe] = {
    "class-lm": NgramRecipe("classes", 7, 4, 4),
    "class-pair-lm": NgramRecipe("class-pairs", 5, 4, 3),
}
CONTEXT_MODELS: dict[Extra, ContextName] = {"neural": "network", "jumps": "jumps", "letters": "letters"}


def align_words(training: Training, corpus: Corpus) -> Aligned:
    """Link the words of each pair, unless the user gave the links."""
    settings = training.settings.part(AlignSettings)
    checkpoints = training.checkpoints.given(corpus_digest(corpus), corpus.linked, settings.model_dump())
    if corpus.linked:
        return Aligned(corpus, corpus.bitext, checkpoints.key)
    vocabulary = corpus.lexicon.vocabulary
    with training.run.stage("align"):
        settings = with_start(corpus.bitext, vocabulary, settings)
        linked = functools.partial(align, corpus.bitext, vocabulary, settings, checkpoints)
        bitext = checkpoints.blocks("alignment", corpus.bitext.count, linked, cut_lineage=True)
    return Aligned(corpus, bitext, checkpoints.key, settings.align_start)


def learn_words(training: Training, aligned: Aligned) -> None:
    """Write the vocabulary, with word classes if any feature needs them."""
    run, settings, folder, _ = training
    vocabulary = aligned.corpus.lexicon.vocabulary
    classed = any(map(settings.has, [*FURTHER_MODELS, *CONTEXT_MODELS]))
    checkpoints = training.checkpoints.given(aligned.key, settings.classes, classed)

    def words(place: Path) -> int:
        classes = (
            word_classes(aligned.bitext, vocabulary, settings.classes, run.settings.seed) if classed else NO_CLASSES
        )
        write_words(place, vocabulary, classes)
        checkpoints.depot.take_over([path for path in place.iterdir() if path.name != "word_classes.npy"])
        return len(vocabulary)

    with run.stage("word classes" if classed else "vocabulary"):
        checkpoints.files("the vocabulary", folder, words, int)


def keep_aligner(training: Training, aligned: Aligned) -> AlignerEntry:
    letters = training.settings.align_prefix
    with training.run.stage("aligner"):
        aligner = learn_aligner(aligned.bitext, aligned.corpus.lexicon.vocabulary, letters)
        training.checkpoints.depot.write(training.folder, aligner.map(lambda own: context_files({"aligner": own})))
    return AlignerEntry(stem_letters=letters)


def learn_context_models(training: Training, aligned: Aligned, target: Path) -> list[ContextName]:
    """Write the models of `context/` to a folder of their own."""
    run, settings, folder, checkpoints = training
    wanted = [name for extra, name in CONTEXT_MODELS.items() if settings.has(extra)]

    def learn(place: Path) -> list[ContextName]:
        words, classes = aligned.corpus.lexicon.vocabulary.words, np.load(folder / "word_classes.npy")
        models = learn_context(aligned.bitext, words, classes, wanted, run.settings.seed)
        layout = Layout(lambda own, _: context_files(own), lambda own: np.array([name in own for name in wanted]))
        written = checkpoints.depot.write(place, models, layout)
        return [name for name, tasks in zip(wanted, written.T, strict=True) if tasks.any()]

    if not wanted:
        return []
    with run.stage("context models", watched=False):
        saved = checkpoints.given(aligned.key, settings.classes, wanted)
        return saved.files("the context models", target, learn, list[ContextName])


def learn_phrase_table(training: Training, aligned: Aligned) -> LearntTable:
    """Extract the phrase pairs, weigh them by cross-validated EM, and write those that are worth keeping."""
    run, settings, folds = training.run, training.settings, aligned.corpus.settings.folds
    phrases, em, seed = settings.part(PhraseSettings), settings.part(EmSettings), run.settings.seed
    features = FEATURES[settings.estimator] + COUNT_FEATURES * settings.has("counts")
    checkpoints = training.checkpoints.given(aligned.key, folds, phrases.model_dump(), em.model_dump())

    def learn(place: Path) -> LearntTable:
        with run.stage("extract"):
            extraction = extract(aligned.bitext, phrases.max_phrase_length, folds, seed)
        with run.stage("EM"):
            expected, likelihoods = expect(extraction, phrases, em, seed, checkpoints)
        with run.stage("table"):
            shards = tabulate(extraction, expected, phrases, features, settings.has("hierarchical"))
            if settings.packs:
                sizes = checkpoints.depot.write(place, shards.map(lambda own: pack(own, features)), packed_layout(0))
            else:
                sizes = checkpoints.depot.write(place, shards, table_layout(0))
            entry = table_entry(sizes, features, settings.packs)
            log.info(f"  kept {entry.pairs:,} phrase pairs")
        by_length = extraction.census.by_source_length[: phrases.max_phrase_length].tolist()
        counts = Counts(
            extracted_pairs=sum(by_length), usable_pairs=int(extraction.census.usable), phrase_pairs=entry.pairs
        )
        return LearntTable(entry.changed(extracted_by_source_length=by_length), counts, likelihoods)

    saved = checkpoints.given(features, settings.has("hierarchical"), settings.packs)
    return saved.files("the phrase table", training.folder, learn, LearntTable)


def learn_language_models(training: Training, aligned: Aligned) -> list[LanguageModelEntry]:
    """Write an n-gram model of each stream."""
    run, settings, folder, _ = training
    further = [recipe for extra, recipe in FURTHER_MODELS.items() if settings.has(extra)]
    checkpoints, vocabulary = (
        training.checkpoints.given(aligned.key, settings.classes, settings.packs),
        aligned.corpus.lexicon.vocabulary,
    )

    def ngrams(number: int, recipe: NgramRecipe, place: Path) -> LanguageModelEntry:
        stream, order = recipe[:2]
        prune_from = recipe.prune_large_from if settings.packs and aligned.is_large else recipe.prune_from
        classes = np.load(folder / "word_classes.npy")
        text = stream_text(aligned.bitext, aligned.corpus.alone, stream, classes)
        bits = token_bits(stream, len(vocabulary), classes) if settings.packs else 0
        found = estimate_ngrams(
            text, order, ngram_path(place, number), prune_from, stream == "words", bits, checkpoints.depot
        )
        return LanguageModelEntry(stream=stream, **found._asdict())

    entries = []
    for number, recipe in enumerate([NgramRecipe("words", settings.order, None, 4), *further]):
        with run.stage(name := f"language model of {recipe.stream}"):
            estimate = functools.partial(ngrams, number, recipe)
            entries.append(checkpoints.given(number, recipe).files(f"the {name}", folder, estimate, LanguageModelEntry))
    return entries
