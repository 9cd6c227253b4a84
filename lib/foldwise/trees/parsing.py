"""Parsing on Spark: each task parses batches of sentences with its machine's one mapped copy of the grammar."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from foldwise.corpus.settings import TokenizerName
from foldwise.runtime.batches import Numbered, Shipped, numbered_batches, rounds_of, ship_folder
from foldwise.runtime.run import Run
from foldwise.trees.grammar import Grammar, open_grammar
from foldwise.trees.parser import Search
from foldwise.trees.sentences import Sentence
from foldwise.trees.settings import ParseSettings

SENTENCES_PER_BLOCK = 2000
Written = tuple[bytes, Counter[str | None]]


@functools.lru_cache(maxsize=2)
def _grammar(shipped: Shipped) -> Grammar:
    """Once per Python worker. The driver has already verified the files."""
    return open_grammar(shipped.folder(), verify=False)


def parse_batches(
    run: Run,
    folder: Path,
    batches: Iterable[Sequence[Sentence | str]],
    settings: ParseSettings,
    tokenizer: TokenizerName,
    language: str | None,
) -> Iterator[Written]:
    shipped = ship_folder(run, folder)

    def parse(own: Numbered[Sentence | str]) -> Written:
        return Search(_grammar(shipped), settings).written(
            [one for _, batch in own for one in batch], tokenizer, language
        )

    return numbered_batches(run, batches, lambda size: rounds_of(run, SENTENCES_PER_BLOCK, size)).map(parse).stream()
