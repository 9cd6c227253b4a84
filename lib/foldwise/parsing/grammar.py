"""A grammar in memory and in its folder. docs/formats.md describes the files."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import owners
from foldwise.arrays.npy import map_array
from foldwise.corpus.terminals import Terminals, read_terminals, write_terminals
from foldwise.files.manifest import Format, Manifest, describing, read_manifest, write_manifest
from foldwise.parsing.coarse import Pcfg, pcfg_of
from foldwise.parsing.fragments.growing import SITE
from foldwise.parsing.fragments.inventory import TERMINAL, Productions
from foldwise.parsing.fragments.reduction import Rules
from foldwise.parsing.latent.states import Plain, plain_of
from foldwise.parsing.latent.sums import Tensors
from foldwise.parsing.trees.binary import PART, TAG, Label


class GrammarManifest(Manifest):
    labels: list[Label]
    signatures: list[tuple[str, str]]  # see `Terminals`
    states: int = 1  # hidden ones, of each category


GRAMMAR = Format("foldwise-grammar", 2, GrammarManifest, "grammar", "`foldwise grammar`")
OPEN_COUNT = 20  # a word seen less often may have tags that it was not seen with
UNSEEN_TAG = math.log(1e-3)  # times the probability of its signature
NO_PRODUCTION = -1


class Reading(NamedTuple):
    """One way to take a word."""

    label: int
    production: int
    log_factor: float


class Grammar:
    def __init__(
        self,
        labels: list[Label],
        terminals: Terminals,
        productions: Productions,
        rules: Rules,
        latent: Tensors | None = None,
    ) -> None:
        self.labels, self.terminals, self.productions, self.rules = labels, terminals, productions, rules
        self.latent = latent
        self.tags = {label.names[0]: i for i, label in enumerate(labels) if label.kind == TAG}
        self.readings = functools.lru_cache(maxsize=1 << 16)(self._readings)

    @functools.cached_property
    def pcfg(self) -> Pcfg:
        return pcfg_of(self.productions, len(self.labels))

    @functools.cached_property
    def plain(self) -> Plain:
        return plain_of(self.labels, self.productions)

    @functools.cached_property
    def splits_hyphens(self) -> bool:
        """Whether the treebank has a hyphen more often as a word than inside one."""
        words, rows, counts = self.terminals.words, *self.productions
        inner = [i for i, word in enumerate(words) if "-" in word[1:-1]]
        alone = counts[rows[:, TERMINAL] == self.terminals.ids.get("-", len(self.terminals))].sum()
        return bool(alone > counts[np.isin(rows[:, TERMINAL], inner)].sum())

    @functools.cached_property
    def _lexicon(self) -> dict[int, dict[int, int]]:
        """The production of each terminal and tag."""
        found: dict[int, dict[int, int]] = {}
        for production in np.flatnonzero(self.productions.rows[:, TERMINAL] >= 0).tolist():
            label, _, _, terminal = self.productions.rows[production].tolist()
            found.setdefault(terminal, {})[label] = production
        return found

    def _readings(self, word: str, tag: str | None) -> list[Reading]:
        """A tag that the grammar lacks counts as none."""
        seen = self._lexicon.get(self.terminals.ids.get(word, -1), {})
        like = self._lexicon.get(self.terminals.signature(word), {})
        if tag in self.tags:
            return [Reading(self.tags[tag], (like | seen).get(self.tags[tag], NO_PRODUCTION), 0.0)]
        like = {} if self.productions.counts[list(seen.values())].sum() >= OPEN_COUNT else like
        found = [
            Reading(label, own, UNSEEN_TAG * bool(seen) * (label not in seen)) for label, own in (like | seen).items()
        ]
        return found or [Reading(label, NO_PRODUCTION, 0.0) for label in self.tags.values()]

    def fragments(self) -> Iterator[tuple[str, float]]:
        """Unless it is Goodman's reduction: each with its probability. A site is a bracket with only a label."""
        rules, rule = self.rules, np.argsort(self.rules.symbol)
        production = owners(rules.first)

        def name(label: Label) -> str:
            before = f"|<{','.join(label.before)}>" * (label.kind == PART)
            return "+".join(label.names) + before + "".join(f"^{ancestor}" for ancestor in label.above)

        def spell(symbol: int, label: int) -> str:
            if symbol == SITE:
                return f"({name(self.labels[label])})"
            at = rule[symbol]
            label, left, right, terminal = self.productions.rows[production[at]].tolist()
            below = [spell(own[at], child) for own, child in ((rules.left, left), (rules.right, right)) if child >= 0]
            return f"({name(self.labels[label])} {' '.join(below) or self.terminals.spell(terminal)})"

        return (
            (spell(symbol, 0), math.exp(rules.weights[symbol]))
            for symbol in np.flatnonzero(rules.weights > -np.inf).tolist()
        )


def write_grammar(folder: Path, grammar: Grammar, origin: Manifest) -> None:
    """`origin` says how the grammar was made."""
    np.save(folder / "productions.npy", grammar.productions.rows)
    np.save(folder / "production_counts.npy", grammar.productions.counts)
    for name, column in grammar.rules._asdict().items():
        np.save(folder / f"rule_{name}.npy", column)
    signatures = write_terminals(folder, grammar.terminals)
    manifest = GrammarManifest(**origin.as_json(), labels=grammar.labels, signatures=signatures)
    if grammar.latent:
        np.save(folder / "states.npy", grammar.latent.values)
        manifest = manifest.changed(states=grammar.latent.states)
    write_manifest(folder, manifest, GRAMMAR)


def open_grammar(folder: Path, name: str | None = None, verify: bool = True) -> Grammar:
    manifest = read_manifest(folder, name := name or str(folder), GRAMMAR, verify)
    with describing(name):
        labels = manifest.labels
        productions = Productions(map_array(folder / "productions.npy"), map_array(folder / "production_counts.npy"))
        if productions.rows[-1, 0] != len(labels) - 1:
            raise ValueError("labels are missing or added")
        rules = Rules(*(map_array(folder / f"rule_{column}.npy") for column in Rules._fields))
        grammar = Grammar(labels, read_terminals(folder, manifest.signatures), productions, rules)
        if manifest.states > 1:
            grammar.latent = Tensors(
                grammar.plain.first(manifest.states), map_array(folder / "states.npy"), manifest.states
            )
            if grammar.latent.first[-1] != len(grammar.latent.values):
                raise ValueError("the number of states is wrong")
        return grammar
