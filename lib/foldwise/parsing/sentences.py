"""What the parser reads: raw text, tagged text, or the words and tags of trees."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.threads import batched
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.parsing.grammar import Grammar
from foldwise.parsing.settings import InputFormat
from foldwise.parsing.trees.treebank import TreebankEntry, entries, read_trees
from foldwise.storage.paths import InputFile
from foldwise.text.settings import TokenizerName
from foldwise.text.tokenizer import denormalise, tokenize

QUOTES = ('"', "“", "”")
BATCH = 1000  # entries
_SPACE = re.compile(r"[ \t\n\r\f\v]+")
_HYPHEN = re.compile(r"(?<=\w)(-)(?=\w)")


class TaggedSentence(NamedTuple):
    words: Sequence[str]
    tags: Sequence[str | None]


def _escaped(token: str) -> str:
    return token.replace("(", "-LRB-").replace(")", "-RRB-")


def _chunks(line: str) -> list[str]:
    return list(filter(None, _SPACE.split(line)))


def from_text(line: str, grammar: Grammar, tokenizer: TokenizerName, language: str | None) -> TaggedSentence:
    """Tokenise a line as the treebank would, in hyphens and quotes too. A word of the grammar stays whole."""
    known = grammar.terminals.ids

    def cut(chunk: str) -> list[str]:
        if tokenizer == "none" or _escaped(chunk) in known:
            return [chunk]
        tokens = [denormalise(token).replace(" ", "\xa0") for token in tokenize(chunk, tokenizer, language)]
        if not grammar.splits_hyphens:
            return tokens
        return [part for token in tokens for part in _HYPHEN.split(token)]

    def quoted(tokens: list[str]) -> list[str]:
        """Write double quotes as the Penn Treebank does. One opens if it begins its chunk."""
        if tokenizer == "none" or "``" not in known:
            return tokens
        converted = []
        for position, token in enumerate(tokens):
            if token in QUOTES and token not in known:
                opens = token == "“" or (position == 0 and token != "”")
                token = "``" if opens else "''"
            converted.append(token)
        return converted

    words = [_escaped(token) for chunk in _chunks(line) for token in quoted(cut(chunk))]
    return TaggedSentence(words, [None] * len(words))


def from_tagged(entry: TreebankEntry) -> TaggedSentence:
    parts = [chunk.rpartition("/") for chunk in _chunks(entry.text)]
    for word, slash, tag in parts:
        if not (word and tag):
            raise InputError(
                f"{entry.file}, line {entry.line:,}: {(word + slash + tag)[:40]!r} is not a word with its tag.\n"
                "Write each as word/TAG, or parse untagged text."
            )
    return TaggedSentence([_escaped(word) for word, _, _ in parts], [_escaped(tag) for _, _, tag in parts])


def from_trees(given: Sequence[TreebankEntry]) -> list[TaggedSentence]:
    trees = read_trees(given)
    names = np.array(trees.names, object)
    words = trees.per_tree(trees.nodes.word)
    tags = trees.per_tree(trees.nodes.label)
    return [
        TaggedSentence(names[words.items[start:end]].tolist(), names[tags.items[start:end]].tolist())
        for start, end in itertools.pairwise(words.first.tolist())
    ]


def read_sentences(
    files: Sequence[InputFile], encoding: str | None, kind: InputFormat
) -> Iterator[TaggedSentence | str]:
    """Yield the files' sentences. Raw text stays as it is, for `from_text`."""
    if kind == "trees":
        for batch in batched(entries(files, encoding), BATCH):
            yield from from_trees(batch)
        return
    for file in files:
        for number, line in enumerate(lines_of([file], encoding), 1):
            yield from_tagged(TreebankEntry(file.name, number, line)) if kind == "tagged" else line
