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
from foldwise.formats.records import guard
from foldwise.rules.examples import Seed, features_of, first_seed
from foldwise.rules.prediction import UNLABELLED, Combination, decided, predict
from foldwise.rules.settings import ExampleSettings


class RulesManifest(Manifest):
    """Its `settings` include those of reading examples, which a saved list keeps to."""

    combination: Combination
    labels: list[str]
    seeds: list[Seed]


RULES = Format("foldwise-rules", 1, RulesManifest, "decision list", "`foldwise yarowsky`")


class Learnt(NamedTuple):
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

    def written(self, lines: Sequence[str], least: float) -> tuple[bytes, Counter[str | None]]:
        """A label and its confidence for each line, and how often each label was given. It may abstain."""
        features = features_of(lines, self.examples)
        place = find_all(self.known, features.keys)
        has_rule = (place >= 0)[features.rows.items]
        rows = Ragged(offsets(has_rule)[features.rows.first], features.rows.items[has_rule])
        scores = predict(
            rows, self.rules[place] if len(self.rules) else np.ones((0, len(self.labels))), self.combination
        )
        seed, by_seed = first_seed(features, self.seeds), [self.labels.index(own.label) for own in self.seeds]
        label = np.where(seed >= 0, np.array([*by_seed, 0])[seed], scores.argmax(axis=1))
        confidence = np.where(
            seed >= 0, np.array([*(own.confidence for own in self.seeds), 0])[seed], scores.max(axis=1)
        )
        label[~(decided(scores) | (seed >= 0)) | (confidence < least)] = UNLABELLED
        names = np.array([*self.labels, None], object)[label].tolist()
        text = "".join(
            f"{guard(name or '')}\t{own:.6g}\n" for name, own in zip(names, confidence.tolist(), strict=True)
        )
        return text.encode(), Counter(names)


def _write_rules(path: Path, labels: list[str], seeds: list[Seed], learnt: Learnt) -> None:
    best, label = learnt.rules.max(axis=1), learnt.rules.argmax(axis=1)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("confidence\tfeature\tlabel\texamples\n")
        file.writelines(f"{own.confidence:.6g}\t{guard(own.feature)}\t{guard(own.label)}\tseed\n" for own in seeds)
        for i in np.lexsort((-learnt.examples, -best)).tolist():
            file.write(
                f"{best[i]:.6g}\t{guard(learnt.names[i])}\t{guard(labels[label[i]])}\t{learnt.examples[i]:.0f}\n"
            )


def write_list(folder: Path, learnt: Learnt, manifest: RulesManifest) -> None:
    np.save(folder / "feature_keys.npy", learnt.keys)
    np.save(folder / "feature_scores.npy", learnt.rules)
    write_word_list(folder, learnt.names)
    _write_rules(folder / "rules.tsv", manifest.labels, manifest.seeds, learnt)
    write_manifest(folder, manifest, RULES)


def open_list(folder: Path, name: str | None = None, verify: bool = True) -> DecisionList:
    manifest = read_manifest(folder, name := name or str(folder), RULES, verify)
    with describing(name):
        keys, rules = np.load(folder / "feature_keys.npy"), map_array(folder / "feature_scores.npy")
        if rules.shape != (len(keys), len(manifest.labels)):
            raise ValueError("labels are missing or added")
        examples = ExampleSettings.of({field: manifest.settings[field] for field in ExampleSettings.model_fields})
        return DecisionList(manifest.labels, manifest.seeds, key_set(keys), rules, manifest.combination, examples)
