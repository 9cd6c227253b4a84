"""Reversible binarisation, with horizontal and vertical Markovisation (Klein and Manning 2003).

A chain of phrases over the same words becomes one node, so that no grammar has a cycle.
"""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Int32Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, number, representatives
from foldwise.parsing.trees.treebank import Nodes, Trees

TAG, PHRASE, PART, TOP = range(4)  # a node's only child is of an earlier kind
NIL = -1


class Label(NamedTuple):
    kind: int
    names: tuple[str, ...]  # from the top of a chain down; a PART has that of its phrase
    above: tuple[str, ...]  # its nearest ancestors
    before: tuple[str, ...]  # for a PART: the siblings that were split off last

    def brackets(self) -> tuple[str, ...]:
        """What it stands for in the original tree."""
        return () if self.kind == PART else tuple(filter(None, self.names))


class Binary(NamedTuple):
    """Trees with children before their parents, so that each one's root is its last node."""

    first: Int64Array  # per tree, plus one end marker
    label: Int32Array
    word: Int32Array  # -1 except under a tag
    left: Int32Array  # -1 for a tag
    right: Int32Array  # -1 unless there are two children


@kernel
def _cell(cells: dict[Any, Any], head: Any, tail: Any) -> Any:
    """The number of a list of names, from its first name and the number of its rest."""
    return cells.setdefault((np.int64(head), np.int64(tail)), len(cells))


@kernel
def _binarise(nodes: Nodes, horizontal: int, vertical: int, leftward: bool) -> tuple[Int32Array, Int64Array]:
    """Rows of a Label's four fields, word, left and right, and each list's head and tail. The last tree comes first."""
    cells = {(np.int64(NIL), np.int64(NIL)): np.int64(0)}
    children = np.bincount(nodes.parent + 1, minlength=len(nodes.parent) + 1)[1:]
    rows, count = np.full((2 * len(children), 7), NIL, np.int32), 0
    done = [(0, 0)][:0]  # the row and the name of each finished subtree, the leftmost on top
    for node in range(len(children) - 1, -1, -1):
        parent = nodes.parent[node]
        if nodes.word[node] >= 0:
            rows[count, 0], rows[count, 1], rows[count, 4] = TAG, _cell(cells, nodes.label[node], NIL), nodes.word[node]
        elif not children[node] or (parent >= 0 and nodes.parent[parent] >= 0 and children[parent] == 1):
            continue
        else:
            bottom, chain, above, ancestor = node, NIL, NIL, parent
            while parent >= 0 and children[bottom] == 1 and nodes.word[bottom + 1] < 0:
                bottom += 1
            for link in range(bottom, node - 1, -1):
                chain = _cell(cells, nodes.label[link], chain)
            for _ in range(vertical - 1):
                if ancestor >= 0:
                    above, ancestor = _cell(cells, nodes.label[ancestor], above), nodes.parent[ancestor]
            parts = [done.pop() for _ in range(children[bottom])]
            parts = parts[::-1] if leftward else parts
            rest = rows[count, 5] = parts[-1][0]
            for i in range(len(parts) - 2, -1, -1):
                rows[count, 5 + leftward], rows[count, 6 - leftward] = parts[i][0], rest
                if i:
                    before = NIL
                    for k in range(max(i - horizontal, 0), i):
                        before = _cell(cells, parts[k][1], before)
                    rows[count, 0], rows[count, 1] = PART, _cell(cells, nodes.label[bottom], NIL)
                    rows[count, 2], rows[count, 3] = above, before
                    rest, count = count, count + 1
            rows[count, 0], rows[count, 1], rows[count, 2] = PHRASE if parent >= 0 else TOP, chain, above
        if parent >= 0:
            done.append((count, np.int64(nodes.label[node])))  # type: ignore[arg-type]
        count += 1
    lists = np.empty((len(cells), 2), np.int64)
    for (head, tail), cell in cells.items():
        lists[cell, 0], lists[cell, 1] = head, tail
    return rows[:count], lists


def binarise(trees: Trees, horizontal: int, vertical: int, leftward: bool) -> tuple[Binary, list[Label]]:
    """The trees that have words, in reverse order, and their labels by number."""
    rows, lists = _binarise(trees.nodes, horizontal, vertical, leftward)
    keys, label = number(hash_columns(*rows[:, :4].T))
    spelt: dict[int, tuple[str, ...]] = {NIL: ()}
    for cell, (head, tail) in enumerate(lists.tolist()[1:], 1):
        spelt[cell] = (trees.names[head], *spelt[tail])
    found = rows[representatives(label, len(keys)), :4].tolist()
    labels = [Label(kind, spelt[names], spelt[above][::-1], spelt[before]) for kind, names, above, before in found]
    first = np.append(0, np.flatnonzero(rows[:, 0] == TOP) + 1)
    return Binary(first, label, *(np.ascontiguousarray(column) for column in rows[:, 4:].T)), labels
