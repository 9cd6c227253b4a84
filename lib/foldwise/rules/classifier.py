"""A decision list in memory and in its folder. docs/formats.md describes the files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float64Array, KeyArray, Ragged, offsets
from foldwise.arrays.keys import KeySet, find_all, key_set
from foldwise.arrays.npy import map_array
from foldwise.files.manifest import Format, Manifest, describing, read_manifest, write_manifest, write_word_list
from foldwise.formats.common.records import guard
from foldwise.rules.examples import Features, Seed, features_of, first_seed
from foldwise.rules.prediction import UNLABELLED, Combination, decided, predict
from foldwise.rules.settings import ExampleSettings


class RulesManifest(Manifest):
    """Its `settings` include those of reading examples, which a saved list keeps to."""

    combination: Combination
    labels: list[str]
    seeds: list[Seed]


RULES = Format("foldwise-rules", 1, RulesManifest, "decision list", "`foldwise yarowsky`")


class LearntRules(NamedTuple):
    """The features that say anything, in order of key."""

    keys: KeyArray
    rules: Float64Array  # [feature, label]
    examples: Float64Array  # how many have each
    names: list[str]


class DecisionList(NamedTuple):
    labels: list[str]
    seeds: list[Seed]  # these come before all other rules
    known: KeySet
    rules: Float64Array
    combination: Combination
    examples: ExampleSettings

    def _scores(self, features: Features) -> Float64Array:
        """Score [example, label] by those features that have a rule."""
        place = find_all(self.known, features.keys)
        has_rule = (place >= 0)[features.rows.items]
        rows = Ragged(offsets(has_rule)[features.rows.first], features.rows.items[has_rule])
        rules = self.rules[place] if len(self.rules) else np.ones((0, len(self.labels)))
        return predict(rows, rules, self.combination)

    def written(self, lines: Sequence[str], min_confidence: float) -> tuple[bytes, Counter[str | None]]:
        """Return a label and its confidence for each line, and how often each label was given. It may abstain."""
        features = features_of(lines, self.examples)
        scores = self._scores(features)
        matched = first_seed(features, self.seeds)
        has_seed = matched >= 0
        # Each of these tables ends in an entry for the index -1, which stands for no seed or no label.
        seed_labels = np.array([self.labels.index(seed.label) for seed in self.seeds] + [0])
        seed_confidences = np.array([seed.confidence for seed in self.seeds] + [0])
        label_names = np.array([*self.labels, None], object)
        labels = np.where(has_seed, seed_labels[matched], scores.argmax(axis=1))
        confidences = np.where(has_seed, seed_confidences[matched], scores.max(axis=1))
        labels[~(decided(scores) | has_seed) | (confidences < min_confidence)] = UNLABELLED
        names = label_names[labels].tolist()
        text = "".join(
            f"{guard(name or '')}\t{confidence:.6g}\n"
            for name, confidence in zip(names, confidences.tolist(), strict=True)
        )
        return text.encode(), Counter(names)


def _write_rules(path: Path, labels: list[str], seeds: list[Seed], learnt: LearntRules) -> None:
    """Write the list for people: the seeds, and then the rules by confidence and by frequency."""
    confidences = learnt.rules.max(axis=1)
    best_labels = learnt.rules.argmax(axis=1)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("confidence\tfeature\tlabel\texamples\n")
        for seed in seeds:
            file.write(f"{seed.confidence:.6g}\t{guard(seed.feature)}\t{guard(seed.label)}\tseed\n")
        for rule in np.lexsort((-learnt.examples, -confidences)).tolist():
            feature = guard(learnt.names[rule])
            label = guard(labels[best_labels[rule]])
            file.write(f"{confidences[rule]:.6g}\t{feature}\t{label}\t{learnt.examples[rule]:.0f}\n")


def write_list(folder: Path, learnt: LearntRules, manifest: RulesManifest) -> None:
    np.save(folder / "feature_keys.npy", learnt.keys)
    np.save(folder / "feature_scores.npy", learnt.rules)
    write_word_list(folder, learnt.names)
    _write_rules(folder / "rules.tsv", manifest.labels, manifest.seeds, learnt)
    write_manifest(folder, manifest, RULES)


def open_list(folder: Path, name: str | None = None, verify: bool = True) -> DecisionList:
    name = name or str(folder)
    manifest = read_manifest(folder, name, RULES, verify)
    with describing(name):
        keys = np.load(folder / "feature_keys.npy")
        rules = map_array(folder / "feature_scores.npy")
        if rules.shape != (len(keys), len(manifest.labels)):
            raise ValueError("labels are missing or added")
        examples = ExampleSettings.of({field: manifest.settings[field] for field in ExampleSettings.model_fields})
        return DecisionList(manifest.labels, manifest.seeds, key_set(keys), rules, manifest.combination, examples)
