"""What all later steps of training learn from: the word links, and the word classes."""

import functools
from typing import NamedTuple

from foldwise.arrays.flat import Array
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import Checkpoints
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus, corpus_digest
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.thresholds import LARGE_TEXT
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align, with_start
from foldwise.translation.lm.stages import word_classes
from foldwise.translation.model.folder import NO_CLASSES
from foldwise.translation.training.settings import ModelSettings


class Aligned(NamedTuple):
    corpus: Corpus
    bitext: Blocks[Bitext]  # its pairs, or some of them, with their links
    key: str  # a hash of all that these depend on
    start: str | None = None  # the model that the HMM aligner started from

    @property
    def vocabulary(self) -> Vocabulary:
        return self.corpus.lexicon.vocabulary

    @property
    def is_large(self) -> bool:
        return bool(self.vocabulary.target_counts.sum() >= LARGE_TEXT)


def align_words(run: Run, corpus: Corpus, model_settings: ModelSettings, checkpoints: Checkpoints) -> Aligned:
    """Link the words of each pair, unless the user gave the links."""
    settings = model_settings.part(AlignSettings)
    checkpoints = checkpoints.given(corpus_digest(corpus), corpus.linked, settings.model_dump())
    if corpus.linked:
        return Aligned(corpus, corpus.bitext, checkpoints.key)
    vocabulary = corpus.lexicon.vocabulary
    with run.stage("align"):
        settings = with_start(corpus.bitext, vocabulary, settings)
        link = functools.partial(align, corpus.bitext, vocabulary, settings, checkpoints)
        bitext = checkpoints.blocks("alignment", corpus.bitext.count, link, cut_lineage=True)
    return Aligned(corpus, bitext, checkpoints.key, settings.align_start)


def learn_word_classes(run: Run, aligned: Aligned, settings: ModelSettings, checkpoints: Checkpoints) -> Array:
    """Return the classes as [side, word], or NO_CLASSES if no feature needs them."""
    if not settings.needs_classes:
        return NO_CLASSES

    def learn() -> Array:
        return word_classes(aligned.bitext, aligned.vocabulary, settings.classes, run.settings.seed)

    with run.stage("word classes"):
        return checkpoints.given(aligned.key, settings.classes).array("the word classes", learn)
