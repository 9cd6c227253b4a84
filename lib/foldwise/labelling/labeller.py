"""A labeller in memory and in its folder. docs/formats.md describes the files."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Int32Array, Int64Array, Ragged, run_starts
from foldwise.arrays.keys import key_set
from foldwise.arrays.npy import map_array
from foldwise.corpus.terminals import Terminals, read_terminals, write_terminals
from foldwise.files.manifest import Format, Manifest, describing, read_manifest, write_manifest
from foldwise.labelling.backoff import Shares, distributions
from foldwise.labelling.conditional import Conditional, Weights, word_contexts
from foldwise.labelling.counting import PatternTable
from foldwise.labelling.joint import viterbi
from foldwise.labelling.search import ConditionalScorer, best_labels


class LabellerManifest(Manifest):
    labels: list[str]
    signatures: list[tuple[str, str]]  # see `Terminals`
    weights: Weights | None = None  # only a conditional model has them
    frequencies: list[int] = []  # noqa: RUF012


LABELLER = Format("foldwise-labeller", 2, LabellerManifest, "labeller", "`foldwise label --train`")


class Labeller:
    """Without a conditional model, the table's scores are joint log-probabilities."""

    def __init__(
        self, terminals: Terminals, labels: list[str], table: PatternTable, conditional: Conditional | None
    ) -> None:
        self.terminals = terminals
        self.labels = labels
        self.table = table
        self.conditional = conditional
        starts = np.flatnonzero(run_starts(table.keys))
        self._index = key_set(table.keys[starts])
        self._first = np.append(starts, len(table.keys))
        if conditional:
            self._lexicon_index = key_set(np.array(conditional.lexicon.keys))
            self._transition_index = key_set(np.array(conditional.transitions.keys))

    def _conditionally(self, model: Conditional, sentences: Ragged, types: Int32Array, names: list[str]) -> Int32Array:
        """Label by the conditional model. `types` has each word's place in `names`."""
        prior = np.array(model.frequencies) / sum(model.frequencies)
        given_word = distributions(self._lexicon_index, model.lexicon.values, word_contexts(names), prior)
        word_scores = np.log(given_word) - model.weights.prior * np.log(prior)
        scorer = ConditionalScorer(
            patterns=self._index,
            first=self._first,
            labels=self.table.labels,
            gains=self.table.scores,
            contexts=self._transition_index,
            shares=model.transitions.values,
            weights=model.weights,
        )
        return best_labels(scorer, sentences, types, word_scores)

    def label(self, words: pa.Array, first: Int64Array) -> pa.Array:
        """Return each word's label. `first` has each sentence's first word, plus one end marker."""
        encoded = words.dictionary_encode()
        names = encoded.dictionary.to_pylist()
        types = encoded.indices.to_numpy()
        sentences = Ragged(first, self.terminals.number(names)[types])
        if self.conditional:
            predicted = self._conditionally(self.conditional, sentences, types, names)
        else:
            predicted = viterbi(self._index, self.table.labels, self.table.scores, sentences)
        return pa.array(self.labels, pa.large_string()).take(predicted)


def write_labeller(folder: Path, labeller: Labeller, origin: Manifest) -> None:
    """Write a labeller's files. `origin` says how it was made."""
    facts: dict[str, Any] = {"labels": labeller.labels, "signatures": write_terminals(folder, labeller.terminals)}
    parts: dict[str, PatternTable | Shares] = {"pattern": labeller.table}
    model = labeller.conditional
    if model:
        parts |= {"lexicon": model.lexicon, "transitions": model.transitions}
        facts |= {"weights": model.weights, "frequencies": model.frequencies}
    for part, columns in parts.items():
        for name, column in columns._asdict().items():
            np.save(folder / f"{part}_{name}.npy", column)
    write_manifest(folder, LabellerManifest(**origin.as_json(), **facts), LABELLER)


def _open_shares(folder: Path, part: str) -> Shares:
    return Shares(*(map_array(folder / f"{part}_{column}.npy") for column in Shares._fields))


def open_labeller(folder: Path, name: str) -> tuple[Labeller, dict[str, Any]]:
    """Return a folder's labeller, and the settings that it was trained with."""
    manifest = read_manifest(folder, name, LABELLER)
    with describing(name):
        table = PatternTable(*(map_array(folder / f"pattern_{column}.npy") for column in PatternTable._fields))
        model = None
        if manifest.weights:
            lexicon = _open_shares(folder, "lexicon")
            transitions = _open_shares(folder, "transitions")
            model = Conditional(lexicon, transitions, manifest.frequencies, manifest.weights)
        labels = len(manifest.labels)
        if table.labels.max(initial=0) >= labels or (model and len(model.frequencies) != labels):
            raise ValueError("labels are missing")
        terminals = read_terminals(folder, manifest.signatures)
        return Labeller(terminals, manifest.labels, table, model), manifest.settings
