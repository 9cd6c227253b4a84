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


class WordReading(NamedTuple):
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
        self.labels = labels
        self.terminals = terminals
        self.productions = productions
        self.rules = rules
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
        terminal = self.productions.rows[:, TERMINAL]
        counts = self.productions.counts
        hyphenated = [i for i, word in enumerate(self.terminals.words) if "-" in word[1:-1]]
        hyphen = self.terminals.ids.get("-", len(self.terminals))
        return bool(counts[terminal == hyphen].sum() > counts[np.isin(terminal, hyphenated)].sum())

    @functools.cached_property
    def _lexicon(self) -> dict[int, dict[int, int]]:
        """The production of each terminal and tag."""
        lexicon: dict[int, dict[int, int]] = {}
        for production in np.flatnonzero(self.productions.rows[:, TERMINAL] >= 0).tolist():
            label, _, _, terminal = self.productions.rows[production].tolist()
            lexicon.setdefault(terminal, {})[label] = production
        return lexicon

    def _readings(self, word: str, tag: str | None) -> list[WordReading]:
        """Return the ways to take a word. A tag that the grammar lacks counts as none."""
        of_word = self._lexicon.get(self.terminals.ids.get(word, -1), {})
        of_signature = self._lexicon.get(self.terminals.signature(word), {})
        if tag in self.tags:
            label = self.tags[tag]
            return [WordReading(label, (of_signature | of_word).get(label, NO_PRODUCTION), 0.0)]
        if self.productions.counts[list(of_word.values())].sum() >= OPEN_COUNT:
            of_signature = {}
        readings = []
        for label, production in (of_signature | of_word).items():
            is_unseen_tag = bool(of_word) and label not in of_word
            readings.append(WordReading(label, production, UNSEEN_TAG if is_unseen_tag else 0.0))
        return readings or [WordReading(label, NO_PRODUCTION, 0.0) for label in self.tags.values()]

    def fragments(self) -> Iterator[tuple[str, float]]:
        """Spell each fragment, with its probability. A site is a bracket with only a label.

        The grammar must not be Goodman's reduction.
        """
        rules = self.rules
        rule_of_symbol = np.argsort(rules.symbol)
        production_of_rule = owners(rules.first)

        def name(label: Label) -> str:
            siblings = f"|<{','.join(label.before)}>" if label.kind == PART else ""
            return "+".join(label.names) + siblings + "".join(f"^{ancestor}" for ancestor in label.above)

        def spell(symbol: int, label: int) -> str:
            if symbol == SITE:
                return f"({name(self.labels[label])})"
            rule = rule_of_symbol[symbol]
            label, left_label, right_label, terminal = self.productions.rows[production_of_rule[rule]].tolist()
            children = []
            if left_label >= 0:
                children.append(spell(rules.left[rule], left_label))
            if right_label >= 0:
                children.append(spell(rules.right[rule], right_label))
            return f"({name(self.labels[label])} {' '.join(children) or self.terminals.spell(terminal)})"

        whole_fragments = np.flatnonzero(rules.weights > -np.inf).tolist()
        return ((spell(symbol, 0), math.exp(rules.weights[symbol])) for symbol in whole_fragments)


def write_grammar(folder: Path, grammar: Grammar, origin: Manifest) -> None:
    """Write a grammar's files. `origin` says how it was made."""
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
    name = name or str(folder)
    manifest = read_manifest(folder, name, GRAMMAR, verify)
    with describing(name):
        labels = manifest.labels
        productions = Productions(map_array(folder / "productions.npy"), map_array(folder / "production_counts.npy"))
        if productions.rows[-1, 0] != len(labels) - 1:
            raise ValueError("labels are missing or added")
        rules = Rules(*(map_array(folder / f"rule_{column}.npy") for column in Rules._fields))
        grammar = Grammar(labels, read_terminals(folder, manifest.signatures), productions, rules)
        if manifest.states > 1:
            first = grammar.plain.first(manifest.states)
            grammar.latent = Tensors(first, map_array(folder / "states.npy"), manifest.states)
            if grammar.latent.first[-1] != len(grammar.latent.values):
                raise ValueError("the number of states is wrong")
        return grammar
