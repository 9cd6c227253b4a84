"""The stages of `yarowsky` without Spark, whose overhead is nearly all the time of a small run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from foldwise.arrays.keys import key_set
from foldwise.rules.algorithms import COMBINATIONS
from foldwise.rules.classifier import DecisionList
from foldwise.rules.reading import Examples, graphs_of
from foldwise.rules.settings import ExampleSettings, RuleSettings
from foldwise.rules.stages import bootstrap


class LocalBlocks:
    """Stands in for `Blocks`, and computes each value at once."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self.count = len(values)

    @staticmethod
    def gather(pieces: Iterable[tuple[int, int, Any]], count: int) -> LocalBlocks:
        inboxes: list[list[Any]] = [[] for _ in range(count)]
        for receiver, _sender, value in sorted(pieces, key=lambda piece: piece[:2]):
            inboxes[receiver].append(value)
        return LocalBlocks(inboxes)

    def map(self, function: Callable[..., Any], *others: LocalBlocks) -> LocalBlocks:
        arguments = zip(self.values, *(blocks.values for blocks in others), strict=True)
        return LocalBlocks([function(*values) for values in arguments])

    def rows(self, emit: Callable[[int, Any], Iterable[Any]]) -> list[Any]:
        return [row for position, value in enumerate(self.values) for row in emit(position, value)]

    def cache(self) -> LocalBlocks:
        return self

    def relayed(self) -> LocalBlocks:
        return self

    def collect(self) -> list[Any]:
        return self.values

    def stream(self) -> Iterator[Any]:
        return iter(self.values)


def read(
    labelled: Sequence[tuple[str, str]], lines: Sequence[str], reading: ExampleSettings, first_view: Sequence[str]
) -> Examples:
    """Put pairs of a label and an example, and then the unlabelled lines, in one block."""
    batch = [*labelled, *((None, line) for line in lines)]
    labels = sorted({label for label, _ in labelled})
    spread: Any = LocalBlocks([[(0, batch)]])
    return graphs_of(spread, labels, [], reading, first_view)


def learn_and_label(
    examples: Examples, lines: Sequence[str], reading: ExampleSettings, settings: RuleSettings
) -> list[str]:
    """Return the label that the learnt list gives each line, which is empty where it abstains."""
    learnt, _ = bootstrap(examples, settings)
    combination = COMBINATIONS[settings.algorithm]
    decision_list = DecisionList(examples.labels, [], key_set(learnt.keys), learnt.rules, combination, reading)
    text, _ = decision_list.written(lines, min_confidence=0)
    return [line.split("\t")[0] for line in text.decode().splitlines()]
