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
from foldwise.labelling.counting import Table
from foldwise.labelling.joint import viterbi
from foldwise.labelling.search import Scorer, best_labels


class LabellerManifest(Manifest):
    labels: list[str]
    signatures: list[tuple[str, str]]  # see `Terminals`
    weights: Weights | None = None  # only a conditional model has them
    frequencies: list[int] = []  # noqa: RUF012


LABELLER = Format("foldwise-labeller", 2, LabellerManifest, "labeller", "`foldwise label --train`")
SHARES = ("lexicon", "transitions")


class Labeller:
    """Without a conditional model, the table's scores are joint log-probabilities."""

    def __init__(self, terminals: Terminals, labels: list[str], table: Table, conditional: Conditional | None) -> None:
        self.terminals, self.labels, self.table, self.conditional = terminals, labels, table, conditional
        starts = np.flatnonzero(run_starts(table.keys))
        self._index, self._first = key_set(table.keys[starts]), np.append(starts, len(table.keys))
        self._contexts = [key_set(np.array(getattr(conditional, name).keys)) for name in SHARES if conditional]

    def _conditionally(self, model: Conditional, sentences: Ragged, kinds: Int32Array, names: list[str]) -> Int32Array:
        prior = np.array(model.frequencies) / sum(model.frequencies)
        alone = np.log(distributions(self._contexts[0], model.lexicon.values, word_contexts(names), prior))
        transitions = self._contexts[1], model.transitions.values, model.weights
        scorer = Scorer(self._index, self._first, self.table.labels, self.table.scores, *transitions)
        return best_labels(scorer, sentences, kinds, alone - model.weights.prior * np.log(prior))

    def label(self, words: pa.Array, first: Int64Array) -> pa.Array:
        """`first` has each sentence's first word, plus one end marker."""
        encoded = words.dictionary_encode()
        names, kinds = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        sentences = Ragged(first, self.terminals.number(names)[kinds])
        if self.conditional:
            found = self._conditionally(self.conditional, sentences, kinds, names)
        else:
            found = viterbi(self._index, self.table.labels, self.table.scores, sentences)
        return pa.array(self.labels, pa.large_string()).take(found)


def write_labeller(folder: Path, labeller: Labeller, origin: Manifest) -> None:
    """`origin` says how the labeller was made."""
    facts: dict[str, Any] = {"labels": labeller.labels, "signatures": write_terminals(folder, labeller.terminals)}
    parts: dict[str, Table | Shares] = {"pattern": labeller.table}
    if model := labeller.conditional:
        parts |= {name: getattr(model, name) for name in SHARES}
        facts |= {"weights": model.weights, "frequencies": model.frequencies}
    for part, columns in parts.items():
        for name, column in columns._asdict().items():
            np.save(folder / f"{part}_{name}.npy", column)
    write_manifest(folder, LabellerManifest(**origin.as_json(), **facts), LABELLER)


def open_labeller(folder: Path, name: str) -> tuple[Labeller, dict[str, Any]]:
    """Also returns the settings that it was trained with."""
    manifest, model = read_manifest(folder, name, LABELLER), None
    with describing(name):
        table = Table(*(map_array(folder / f"pattern_{column}.npy") for column in Table._fields))
        if manifest.weights:
            lexicon, transitions = (
                Shares(*(map_array(folder / f"{part}_{column}.npy") for column in Shares._fields)) for part in SHARES
            )
            model = Conditional(lexicon, transitions, manifest.frequencies, manifest.weights)
        if table.labels.max(initial=0) >= len(manifest.labels) or (
            model and len(model.frequencies) != len(manifest.labels)
        ):
            raise ValueError("labels are missing")
        terminals = read_terminals(folder, manifest.signatures)
        return Labeller(terminals, manifest.labels, table, model), manifest.settings
