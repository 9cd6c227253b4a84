"""Training a model from an earlier one and some added pairs.

The earlier words keep their ids, so all that is indexed by them stays valid: the links, the classes, and the feature
functions' models. The weights stay too. The table, the language models and the memory are learnt from all pairs, as in
a full training, so no error builds up in them from one increment to the next.
"""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, Ragged, expanded, ragged
from foldwise.cluster.checkpoints import digest
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus, corpus_digest
from foldwise.corpus.vocabulary import RESERVED, Vocabulary
from foldwise.files.manifest import Fingerprint
from foldwise.storage.paths import link_or_copy
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.stages import align_with_support
from foldwise.translation.decode.text import Codec
from foldwise.translation.lm.stages import word_classes
from foldwise.translation.model.data import KeyedPairs, data_pairs, join_keyed
from foldwise.translation.model.folder import System
from foldwise.translation.model.manifest import ModelManifest
from foldwise.translation.model.model import Model
from foldwise.translation.training.additions import Additions
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.runner import ManifestFields, StepInputs, Training, merge_fields, run_steps
from foldwise.translation.training.steps import FEATURE_STEPS, STEPS
from foldwise.translation.training.wording import join_corpus

SUPPORT = 10_000  # about so many old pairs are aligned along with the new ones
KEPT_FIELDS = ("weights", "moses_weights", "confidence", "search", "text", "settings", "choices", "context")


def _side_counts(vocabulary: Vocabulary) -> Int64Array:
    return np.stack([vocabulary.source_counts, vocabulary.target_counts])


class _GrowingVocabulary:
    """A model's words under their ids, and after them the new ones."""

    def __init__(self, known: Vocabulary, tokens: Vocabulary) -> None:
        self._known = known
        self._ids = dict(known.ids)
        self._token_ids = [*range(RESERVED), *map(self.id_of, tokens.words[RESERVED:])]
        self._token_counts = _side_counts(tokens)

    def id_of(self, word: str) -> int:
        return self._ids.setdefault(word, RESERVED + len(self._ids))

    def __len__(self) -> int:
        return RESERVED + len(self._ids)

    def vocabulary(self, added_counts: Array | int = 0) -> Vocabulary:
        """A token that is cut keeps its count, as it does in a full training."""
        counts = np.pad(_side_counts(self._known), ((0, 0), (0, len(self) - len(self._known)))) + added_counts
        counts[:, self._token_ids] = np.maximum(counts[:, self._token_ids], self._token_counts)
        return Vocabulary([*self._known.words[:RESERVED], *self._ids], *counts)


def _in_words_of(model: Model, corpus: Corpus) -> Corpus:
    """Join, cut and number the tokens of a corpus as the model does those of new text."""
    if model.text.units:
        corpus = join_corpus(corpus, model.text.units)
    tokens = corpus.lexicon.vocabulary
    words = _GrowingVocabulary(model.vocabulary, tokens)
    codec = Codec(model.text, words.vocabulary())

    def used_tokens(block: Bitext, alone: Ragged) -> list[Array]:
        return [np.unique(block.source.items), np.union1d(block.target.items, alone.items)]

    def parts_of(used: Sequence[Array], is_target: bool) -> Ragged:
        parts: list[list[int]] = [[]] * len(tokens)
        for token in np.unique(np.concatenate(used)).tolist():
            parts[token] = list(map(words.id_of, codec.parts(tokens.words[token], is_target)))
        return ragged(parts)

    used_sources, used_targets = zip(*corpus.bitext.map(used_tokens, corpus.alone).collect(), strict=True)
    parts = corpus.bitext.context.broadcast((parts_of(used_sources, False), parts_of(used_targets, True)))
    size = len(words)

    def in_words(block: Bitext) -> Bitext:
        source_parts, target_parts = parts.value
        return block._replace(source=expanded(block.source, source_parts), target=expanded(block.target, target_parts))

    def count_words(_: int, block: Bitext) -> list[Array]:
        return [np.stack([np.bincount(side.items, minlength=size) for side in (block.source, block.target)])]

    bitext = corpus.bitext.map(in_words).cache()
    vocabulary = words.vocabulary(bitext.rows(count_words).treeReduce(np.add))
    alone = corpus.alone.map(lambda text: expanded(text, parts.value[1]))
    return corpus._replace(bitext=bitext, alone=alone, lexicon=corpus.lexicon._replace(vocabulary=vocabulary))


def _align(training: Training, corpus: Corpus, additions: Additions) -> Aligned:
    """Return the old and the new pairs. The new ones are numbered on from the old, so that those keep their folds."""
    previous = additions.previous
    old_pairs = additions.old.map(lambda block: block.pairs)
    last_line = max(old_pairs.map(lambda block: int(block.line.max(initial=0))).collect())
    new_pairs = additions.new.map(lambda block: block.pairs._replace(line=block.pairs.line + last_line))
    key = digest(corpus_digest(corpus), previous.manifest.files)
    corpus = _in_words_of(previous.model, corpus._replace(bitext=new_pairs))
    linked = corpus.bitext
    if not corpus.linked:
        settings = training.settings.part(AlignSettings)
        share = SUPPORT / data_pairs(previous)
        vocabulary = corpus.lexicon.vocabulary
        linked = align_with_support(linked, old_pairs, share, vocabulary, settings, training.run.settings.seed)

    def together(old: KeyedPairs, new: KeyedPairs, new_with_links: Bitext) -> KeyedPairs:
        return join_keyed([old, new._replace(pairs=new_with_links)])

    pairs = additions.old.map(together, additions.new, linked).cache()
    bitext = pairs.map(lambda block: block.pairs)
    return Aligned(corpus._replace(bitext=bitext), bitext, key, keyed=pairs)


def _reuse_features(previous: System, training: Training) -> None:
    for name in previous.manifest.files:
        if name.partition("/")[0].removesuffix(".npy") in previous.manifest.context:
            link_or_copy(previous.folder / name, training.folder / name)


def learn_increment(
    training: Training,
    corpus: Corpus,
    dev: Sequence[tuple[str, str]],
    inputs: list[Fingerprint],
    additions: Additions,
    dictionary: Sequence[tuple[str, str]] = (),
) -> tuple[ModelManifest, Aligned]:
    """Write the model's arrays, as `learn_model` does."""
    run, settings, _, _ = training
    previous = additions.previous
    with run.stage("align"):
        aligned = _align(training, corpus, additions)
    classes = previous.model.classes
    if classes.size:
        with run.stage("word classes"):
            classes = word_classes(aligned.bitext, aligned.vocabulary, settings.classes, run.settings.seed, classes)
    steps = [step for step in STEPS if step not in FEATURE_STEPS]
    draft = run_steps(training, steps, StepInputs(aligned, classes, dev, dictionary)).final
    _reuse_features(previous, training)

    before = previous.manifest
    kept: ManifestFields = {name: value for name, value in before.as_json().items() if name in KEPT_FIELDS}
    kept["inputs"] = inputs
    kept["counts"] = {**corpus.counts, "added_pairs": before.counts.get("added_pairs", 0) + additions.new_count}
    kept["scores"] = {"unknown_share": before.scores.unknown_share}
    return ModelManifest(**merge_fields(kept, draft.fields)), aligned
