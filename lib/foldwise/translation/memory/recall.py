"""Looking texts up in the corrections and in every memory, in that order of precedence."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from foldwise.text.segments import SourceText, context_key
from foldwise.translation.memory.corrections import Corrections, is_close_correction
from foldwise.translation.memory.index import Match, Memory, exact_matches, fuzzy_matches

MATCHES = 3  # fuzzy matches from the memories, per text


class Stored(NamedTuple):
    translation: str
    is_under_its_key: bool


class Recall(NamedTuple):
    corrections: Corrections | None
    memories: list[Memory]

    def is_empty(self) -> bool:
        return not (self.corrections or self.memories)

    def exact(self, texts: Sequence[str]) -> list[list[Stored]]:
        """Return each text's stored translations, in order of precedence. In a memory, its key counts first."""
        contexts = {
            number: context for number, text in enumerate(texts) if (context := SourceText.facts_of(text).context)
        }
        keys = [context_key(context, texts[number]) for number, context in contexts.items()]
        stored: list[list[Stored]] = [[] for _ in texts]

        def add(numbers: Iterable[int], translations: Sequence[str | None], is_under_its_key: bool = False) -> None:
            for number, translation in zip(numbers, translations, strict=True):
                if translation:
                    stored[number].append(Stored(translation, is_under_its_key))

        if self.corrections:
            add(range(len(texts)), self.corrections.exact(texts))
        for memory in self.memories:
            if keys:
                add(contexts, exact_matches(memory, keys), is_under_its_key=True)
            add(range(len(texts)), exact_matches(memory, texts))
        return stored

    def near(self, texts: Sequence[str]) -> list[list[Match]]:
        """Return each text's fuzzy matches, the most similar first: all its corrections, and the memories' best.

        A close correction overrules the memories' matches, unless they are closer still.
        """
        by_memory = [fuzzy_matches(memory, texts, MATCHES) for memory in self.memories]
        corrected = self.corrections.matches(texts) if self.corrections else [[] for _ in texts]
        matches_by_text = []
        for text, from_corrections in enumerate(corrected):
            from_memories = _best_first([match for matches in by_memory for match in matches[text]])
            overruled_up_to = max((match.rate for match in from_corrections if is_close_correction(match)), default=0)
            from_memories = [match for match in from_memories if match.rate > overruled_up_to]
            matches_by_text.append(_best_first(from_corrections + from_memories[:MATCHES]))
        return matches_by_text


def _best_first(matches: list[Match]) -> list[Match]:
    return sorted(matches, key=lambda match: -match.rate)
