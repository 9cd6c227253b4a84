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
from foldwise.storage.paths import InputFile

ROOT = 0  # the label of every tree's top
BARE = 1  # the label of a word that has no bracket around it alone

# The columns of a node's row, as it is read.
LABEL = 0
WORD = 1
PARENT = 2
ENTRY = 3

# The roles of tokens. Those after CLOSE are labels or words.
OPEN = 0
CLOSE = 1
TRACE = 2
TOP = 3
OTHER = 4
ROLES = {"(": OPEN, ")": CLOSE, "-NONE-": TRACE, "ROOT": TOP, "TOP": TOP, "VROOT": TOP}

# The kinds of fault. Zero is none.
STRAY_WORD = 1
STRAY_BRACKET = 2
UNCLOSED = 3
UNLABELLED = 4
FAULTS = {
    STRAY_WORD: "there is text outside the brackets. Remove it, or restore the bracket that it belongs in.",
    STRAY_BRACKET: "a bracket closes that was never opened. Remove it, or write it as -RRB- if it is a word.",
    UNCLOSED: "the tree that starts here is never closed. Add its `)`, or write `(` as -LRB- where it is a word.",
    UNLABELLED: "a bracket inside this tree has no label. Give it one, or write it as -LRB- if it is a word.",
}
_OPENING = re.compile(r"\([^ \t()]*")
_CATEGORY = re.compile(r"-[^-]+-|.[^-=]*")


class TreebankEntry(NamedTuple):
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
        """Return each tree's values for its leaves, from a value per node."""
        return Ragged(offsets(self.nodes.size[self.nodes.first[:-1]]), values[self.nodes.word >= 0])


def fault(file: str, line: int, kind: int) -> InputError:
    return InputError(f"{file}, line {line:,}: {FAULTS[kind]}")


def _starts_next_tree(line: str, held: list[str]) -> bool:
    """An unindented line that opens as the held tree did is the next tree, and a later `)` must not hide that."""
    opening = _OPENING.match(line)
    if not opening or not held[-1].rstrip().endswith(")"):
        return False
    held_opening = _OPENING.match(held[0])
    return held_opening is not None and held_opening[0] == opening[0]


def entries(files: Iterable[InputFile], encoding: str | None) -> Iterator[TreebankEntry]:
    """Yield each run of lines whose brackets balance."""
    for file in files:
        held: list[str] = []
        start = depth = size = 0
        for number, line in enumerate(lines_of([file], encoding), 1):
            if not (held or line.strip()):
                continue
            if not held:
                start = number
                size = 0
            elif _starts_next_tree(line, held):
                raise fault(file.name, start, UNCLOSED)
            size += len(line)
            depth += line.count("(") - line.count(")")
            if line.strip():
                held.append(line)
            if depth < 0:
                raise fault(file.name, number, STRAY_BRACKET)
            if size > MAX_LINE:
                raise fault(file.name, start, UNCLOSED)
            if depth == 0:
                yield TreebankEntry(file.name, start, " ".join(held))
                held = []
        if held:
            raise fault(file.name, start, UNCLOSED)


@kernel
def _read(tokens: Ragged, role: Int32Array, nodes: Int32Array) -> tuple[int, int, int]:
    """Fill a row for each node. Return their number, and the first fault with its entry."""
    count = 0
    items = tokens.items
    for entry in range(len(tokens.first) - 1):
        position = tokens.first[entry]
        end = tokens.first[entry + 1]
        open_nodes = [0][:0]  # an empty list whose type numba can tell
        while position < end:
            parent = open_nodes[-1] if open_nodes else -1
            kind = role[items[position]]
            labelled = kind == OPEN and position + 1 < end and role[items[position + 1]] > CLOSE
            width = 2 if labelled else 1  # in tokens
            if kind != OPEN and not open_nodes:
                return count, STRAY_BRACKET if kind == CLOSE else STRAY_WORD, entry
            if kind == CLOSE:
                open_nodes.pop()
                position += 1
                continue
            if not open_nodes:
                nodes[count, LABEL] = ROOT
                nodes[count, ENTRY] = entry
                parent = count
                count += 1
                if not labelled or role[items[position + 1]] == TOP:
                    open_nodes.append(parent)
                    position += width
                    continue
            if kind == OPEN and not labelled and (position + 1 == end or role[items[position + 1]] != CLOSE):
                return count, UNLABELLED, entry
            nodes[count, LABEL] = items[position + 1] if labelled else BARE
            nodes[count, PARENT] = parent
            closes_next = position + 3 < end and role[items[position + 3]] == CLOSE
            if kind != OPEN:
                nodes[count, WORD] = items[position]
            elif labelled and closes_next and role[items[position + 2]] > CLOSE:  # (TAG word)
                nodes[count, WORD] = items[position + 2]
                position += 2
            else:
                open_nodes.append(count)
            count += 1
            position += width
        if open_nodes:
            return count, UNCLOSED, entry
    return count, 0, 0


@kernel
def _sizes(word: Int32Array, parent: Int32Array, trace: BoolArray) -> Int32Array:
    """Return each node's number of words. Whatever is under a trace is marked as one, and does not count."""
    size = np.zeros(len(word), np.int32)
    for node in range(len(word)):
        trace[node] |= parent[node] >= 0 and trace[parent[node]]
    for node in range(len(word) - 1, -1, -1):
        if word[node] >= 0 and not trace[node]:
            size[node] += 1
        if parent[node] >= 0:
            size[parent[node]] += size[node]
    return size


def _tokenise(given: Sequence[TreebankEntry]) -> tuple[Ragged, list[str]]:
    """Return each entry's tokens by number, and the names of those numbers, which begin with ROOT and BARE."""
    text = pa.array([entry.text for entry in given], pa.large_string())
    spaced = pc.replace_substring_regex(text, r"[()]", r" \0 ")
    split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(spaced))
    encoded = split.flatten().dictionary_encode()
    first = offsets(pc.list_value_length(split).to_numpy())
    items = encoded.indices.to_numpy().astype(np.int32) + 2
    return Ragged(first, items), ["ROOT", "", *encoded.dictionary.to_pylist()]


def _without_function_tags(label: Int32Array, is_phrase: BoolArray, names: list[str]) -> Int32Array:
    """Return the labels with NP for NP-SBJ and the like. New categories are appended to `names`."""
    ids = {name: i for i, name in reversed(list(enumerate(names)))}  # the first number of each name
    plain = np.arange(len(names), dtype=np.int32)
    for i in np.unique(label[is_phrase]).tolist():
        category = _CATEGORY.match(names[i])
        if category and category[0] != names[i]:
            plain[i] = ids.setdefault(category[0], len(names))
            if plain[i] == len(names):
                names.append(category[0])
    return np.where(is_phrase, plain[label], label)


def read_trees(given: Sequence[TreebankEntry], function_tags: bool = False) -> Trees:
    tokens, names = _tokenise(given)
    role = np.array([ROLES.get(name, OTHER) for name in names], np.int32)
    rows = np.full((len(tokens.items), ENTRY + 1), -1, np.int32)
    count, fault_kind, faulty = _read(tokens, role, rows)
    if fault_kind:
        raise fault(given[faulty].file, given[faulty].line, fault_kind)
    label, word, parent, entry = map(np.ascontiguousarray, rows[:count].T)
    size = _sizes(word, parent, role[label] == TRACE)
    if not function_tags:
        label = _without_function_tags(label, word < 0, names)
    kept = (size > 0) | (parent < 0)
    renumbered = np.cumsum(kept, dtype=np.int32) - 1
    parent = np.where(parent < 0, -1, renumbered[parent])[kept].astype(np.int32)
    first = np.append(np.flatnonzero(parent < 0), len(parent))
    return Trees(Nodes(first, label[kept], word[kept], parent, size[kept]), names, entry[kept][parent < 0])
