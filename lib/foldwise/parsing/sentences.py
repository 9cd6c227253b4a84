"""What the parser reads: raw text, tagged text, or the words and tags of trees."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.threads import batched
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
from foldwise.parsing.grammar import Grammar
from foldwise.parsing.settings import InputFormat
from foldwise.parsing.trees.treebank import Entry, entries, read_trees
from foldwise.text.settings import TokenizerName
from foldwise.text.tokenizer import denormalise, tokenize

QUOTES = ('"', "“", "”")
BATCH = 1000  # entries
_SPACE = re.compile(r"[ \t\n\r\f\v]+")
_HYPHEN = re.compile(r"(?<=\w)(-)(?=\w)")


class Sentence(NamedTuple):
    words: Sequence[str]
    tags: Sequence[str | None]


def _escaped(token: str) -> str:
    return token.replace("(", "-LRB-").replace(")", "-RRB-")


def _chunks(line: str) -> list[str]:
    return list(filter(None, _SPACE.split(line)))


def from_text(line: str, grammar: Grammar, tokenizer: TokenizerName, language: str | None) -> Sentence:
    """A word of the grammar stays whole. The rest is cut as its treebank would, in hyphens and quotes too."""
    known = grammar.terminals.ids

    def cut(chunk: str) -> list[str]:
        if tokenizer == "none" or _escaped(chunk) in known:
            return [chunk]
        tokens = [denormalise(token).replace(" ", "\xa0") for token in tokenize(chunk, tokenizer, language)]
        return [part for token in tokens for part in _HYPHEN.split(token)] if grammar.splits_hyphens else tokens

    def quoted(tokens: list[str]) -> list[str]:
        """A double quote opens if it begins its chunk."""
        if tokenizer == "none" or "``" not in known:
            return tokens
        opens = ["``" if (i == 0 and token != "”") or token == "“" else "''" for i, token in enumerate(tokens)]
        return [
            own if token in QUOTES and token not in known else token for token, own in zip(tokens, opens, strict=True)
        ]

    words = [_escaped(token) for chunk in _chunks(line) for token in quoted(cut(chunk))]
    return Sentence(words, [None] * len(words))


def from_tagged(entry: Entry) -> Sentence:
    parts = [chunk.rpartition("/") for chunk in _chunks(entry.text)]
    for word, slash, tag in parts:
        if not (word and tag):
            raise InputError(
                f"{entry.file}, line {entry.line:,}: {(word + slash + tag)[:40]!r} is not a word with its tag.\n"
                "Write each as word/TAG, or parse untagged text."
            )
    return Sentence([_escaped(word) for word, _, _ in parts], [_escaped(tag) for _, _, tag in parts])


def from_trees(given: Sequence[Entry]) -> list[Sentence]:
    trees = read_trees(given)
    names, words, tags = (
        np.array(trees.names, object),
        trees.per_tree(trees.nodes.word),
        trees.per_tree(trees.nodes.label),
    )
    spans = itertools.pairwise(words.first.tolist())
    return [Sentence(names[words.items[a:b]].tolist(), names[tags.items[a:b]].tolist()) for a, b in spans]


def read_sentences(files: Sequence[InputFile], encoding: str | None, kind: InputFormat) -> Iterator[Sentence | str]:
    """Raw text stays as it is, for `from_text`."""
    if kind == "trees":
        for batch in batched(entries(files, encoding), BATCH):
            yield from from_trees(batch)
        return
    for file in files:
        for number, line in enumerate(lines_of([file], encoding), 1):
            yield from_tagged(Entry(file.name, number, line)) if kind == "tagged" else line
