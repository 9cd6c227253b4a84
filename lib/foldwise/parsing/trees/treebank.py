"""Bracketed treebanks as flat arrays. Only ASCII white space separates, so a word may hold a no-break space."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array, Ragged, offsets
from foldwise.arrays.jit import kernel
from foldwise.errors import InputError
from foldwise.files.lines import MAX_LINE, lines_of
from foldwise.files.paths import InputFile

ROOT, BARE = 0, 1  # the labels of every tree's top, and of a word that has no bracket of its own
OPEN, CLOSE, TRACE, TOP, OTHER = range(5)  # what a token is
ROLES = {"(": OPEN, ")": CLOSE, "-NONE-": TRACE, "ROOT": TOP, "TOP": TOP, "VROOT": TOP}
STRAY_WORD, STRAY_BRACKET, UNCLOSED, UNLABELLED = range(1, 5)
FAULTS = {
    STRAY_WORD: "there is text outside the brackets. Remove it, or restore the bracket that it belongs in.",
    STRAY_BRACKET: "a bracket closes that was never opened. Remove it, or write it as -RRB- if it is a word.",
    UNCLOSED: "the tree that starts here is never closed. Add its `)`, or write `(` as -LRB- where it is a word.",
    UNLABELLED: "a bracket inside this tree has no label. Give it one, or write it as -LRB- if it is a word.",
}
_OPENING = re.compile(r"\([^ \t()]*")
_CATEGORY = re.compile(r"-[^-]+-|.[^-=]*")


class Entry(NamedTuple):
    """Whole lines that hold whole trees."""

    file: str
    line: int
    text: str


class Nodes(NamedTuple):
    """Trees in pre-order, each under ROOT. A leaf is a word with its tag. Traces and what they leave empty are gone."""

    first: Int64Array  # per tree, plus one end marker
    label: Int32Array
    word: Int32Array  # -1 except in leaves
    parent: Int32Array  # -1 for ROOT
    size: Int32Array  # in words


class Trees(NamedTuple):
    nodes: Nodes
    names: list[str]  # of labels and words
    entry: Int32Array  # per tree

    def per_tree(self, values: Array) -> Ragged:
        """From a value per node, each tree's values for its leaves."""
        return Ragged(offsets(self.nodes.size[self.nodes.first[:-1]]), values[self.nodes.word >= 0])


def fault(file: str, line: int, kind: int) -> InputError:
    return InputError(f"{file}, line {line:,}: {FAULTS[kind]}")


def entries(files: Iterable[InputFile], encoding: str | None) -> Iterator[Entry]:
    for file in files:
        held: list[str] = []
        start = depth = size = 0
        for number, line in enumerate(lines_of([file], encoding), 1):
            if not (held or line.strip()):
                continue
            # An unindented line that opens as the last tree did is the next tree, and a later `)` must not hide that.
            if held and (opening := _OPENING.match(line)) and held[-1].rstrip().endswith(")"):
                if (before := _OPENING.match(held[0])) and before[0] == opening[0]:
                    raise fault(file.name, start, UNCLOSED)
            start, size = (start, size + len(line)) if held else (number, len(line))
            depth += line.count("(") - line.count(")")
            held += [line] if line.strip() else []
            if depth < 0 or size > MAX_LINE:
                raise fault(file.name, *((number, STRAY_BRACKET) if depth < 0 else (start, UNCLOSED)))
            if depth == 0:
                yield Entry(file.name, start, " ".join(held))
                held = []
        if held:
            raise fault(file.name, start, UNCLOSED)


@kernel
def _read(tokens: Ragged, role: Int32Array, nodes: Int32Array) -> tuple[int, int, int]:
    """Fill rows of label, word, parent and entry. Returns their number, and the first fault with its entry."""
    count, items = 0, tokens.items
    for entry in range(len(tokens.first) - 1):
        at, end = tokens.first[entry], tokens.first[entry + 1]
        inside = [0][:0]  # the open brackets' nodes
        while at < end:
            parent, kind = inside[-1] if inside else -1, role[items[at]]
            labelled = kind == OPEN and at + 1 < end and role[items[at + 1]] > CLOSE
            if kind != OPEN and not inside:
                return count, STRAY_BRACKET if kind == CLOSE else STRAY_WORD, entry
            if kind == CLOSE:
                inside.pop()
                at += 1
                continue
            if not inside:
                nodes[count, 0], nodes[count, 3], parent = ROOT, entry, count
                count += 1
                if not labelled or role[items[at + 1]] == TOP:
                    inside.append(parent)
                    at += 1 + labelled
                    continue
            if kind == OPEN and not labelled and (at + 1 == end or role[items[at + 1]] != CLOSE):
                return count, UNLABELLED, entry
            nodes[count, 0], nodes[count, 2] = items[at + 1] if labelled else BARE, parent
            if kind != OPEN:
                nodes[count, 1] = items[at]
            elif labelled and at + 3 < end and role[items[at + 2]] > CLOSE and role[items[at + 3]] == CLOSE:
                nodes[count, 1] = items[at + 2]
                at += 2
            else:
                inside.append(count)
            count, at = count + 1, at + 1 + labelled
        if inside:
            return count, UNCLOSED, entry
    return count, 0, 0


@kernel
def _sizes(word: Int32Array, parent: Int32Array, trace: BoolArray) -> Int32Array:
    size = np.zeros(len(word), np.int32)
    for node in range(len(word)):
        trace[node] |= parent[node] >= 0 and trace[parent[node]]
    for node in range(len(word) - 1, -1, -1):
        size[node] += word[node] >= 0 and not trace[node]
        if parent[node] >= 0:
            size[parent[node]] += size[node]
    return size


def read_trees(given: Sequence[Entry], function_tags: bool = False) -> Trees:
    text = pa.array([entry.text for entry in given], pa.large_string())
    split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(pc.replace_substring_regex(text, r"[()]", r" \0 ")))
    encoded = split.flatten().dictionary_encode()
    names = ["ROOT", "", *encoded.dictionary.to_pylist()]
    tokens = Ragged(offsets(pc.list_value_length(split).to_numpy()), encoded.indices.to_numpy().astype(np.int32) + 2)
    role, rows = (
        np.array([ROLES.get(name, OTHER) for name in names], np.int32),
        np.full((len(tokens.items), 4), -1, np.int32),
    )
    count, kind, where = _read(tokens, role, rows)
    if kind:
        raise fault(given[where].file, given[where].line, kind)
    label, word, parent, entry = (np.ascontiguousarray(column) for column in rows[:count].T)
    size = _sizes(word, parent, role[label] == TRACE)
    if not function_tags:
        ids, plain = {name: i for i, name in reversed(list(enumerate(names)))}, np.arange(len(names), dtype=np.int32)
        for i in np.unique(label[word < 0]).tolist():
            if (category := _CATEGORY.match(names[i])) and category[0] != names[i]:
                plain[i] = ids.setdefault(category[0], len(names))
                if plain[i] == len(names):
                    names.append(category[0])
        label = np.where(word < 0, plain[label], label)
    kept = (size > 0) | (parent < 0)
    parent = np.where(parent < 0, -1, np.cumsum(kept, dtype=np.int32)[parent] - 1)[kept].astype(np.int32)
    first = np.append(np.flatnonzero(parent < 0), len(parent))
    return Trees(Nodes(first, label[kept], word[kept], parent, size[kept]), names, entry[kept][parent < 0])
