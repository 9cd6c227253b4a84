"""Looking texts up in the corrections and in every memory, in that order of precedence."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.memory.index import Match, Memory, exact_matches, near_matches

MATCHES = 3  # near matches from the memories, per text


class Recall(NamedTuple):
    corrections: Corrections | None
    memories: list[Memory]

    def is_empty(self) -> bool:
        return not (self.corrections or self.memories)

    def exact(self, texts: Sequence[str]) -> list[list[str]]:
        """Each text's stored translations."""
        found = [self.corrections.exact(texts) if self.corrections else [None] * len(texts)]
        found += [exact_matches(memory, texts) for memory in self.memories]
        return [list(filter(None, own)) for own in zip(*found, strict=True)]

    def near(self, texts: Sequence[str]) -> list[list[Match]]:
        """For each text, the most similar first."""
        nothing: list[list[Match]] = [[]] * len(texts)
        stored = zip(nothing, *(near_matches(memory, texts, MATCHES) for memory in self.memories), strict=True)
        corrected = self.corrections.matches(texts) if self.corrections else nothing
        return [
            _best_first([*first, *_best_first([*itertools.chain(*then)])[:MATCHES]])
            for first, then in zip(corrected, stored, strict=True)
        ]


def _best_first(matches: list[Match]) -> list[Match]:
    return sorted(matches, key=lambda match: -match.rate)
