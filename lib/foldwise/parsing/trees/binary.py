"""Reversible binarisation, with horizontal and vertical Markovisation (Klein and Manning 2003).

A chain of phrases over the same words becomes one node, so that no grammar has a cycle.
"""

from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Int32Array, Int64Array
from foldwise.arrays.jit import int64, kernel
from foldwise.arrays.keys import hash_columns, number, representatives
from foldwise.parsing.trees.treebank import Nodes, Trees

# The kinds of node. A node's only child is of an earlier kind.
TAG = 0
PHRASE = 1
PART = 2  # some of a phrase's children, joined by binarisation
TOP = 3

# The columns of a node's row. The first four are the fields of its `Label`, with lists of names by number.
KIND = 0
NAMES = 1
ABOVE = 2
BEFORE = 3
WORD = 4
LEFT = 5
RIGHT = 6

NIL = -1  # the empty list, or an absent word or child


class Label(NamedTuple):
    kind: int
    names: tuple[str, ...]  # from the top of a chain down; a PART has that of its phrase
    above: tuple[str, ...]  # its nearest ancestors
    before: tuple[str, ...]  # for a PART: the siblings that were split off last

    def brackets(self) -> tuple[str, ...]:
        """Return the brackets that it stands for in the original tree."""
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
    """Return the number of a list of names, from its first name and the number of its rest."""
    return cells.setdefault((int64(head), int64(tail)), len(cells))


@kernel
def _binarise(nodes: Nodes, horizontal: int, vertical: int, leftward: bool) -> tuple[Int32Array, Int64Array]:
    """Return a row for each binary node, with the last tree first, and the head and tail of each list of names."""
    # numba takes the types of the dict and the list from their first elements.
    cells = {(int64(NIL), int64(NIL)): int64(0)}
    subtrees = [(0, 0)][:0]  # the row and the name of each finished subtree, the leftmost on top
    children = np.bincount(nodes.parent + 1, minlength=len(nodes.parent) + 1)[1:]
    rows = np.full((2 * len(children), RIGHT + 1), NIL, np.int32)
    sibling_column = RIGHT if leftward else LEFT
    rest_column = LEFT if leftward else RIGHT
    count = 0
    for node in range(len(children) - 1, -1, -1):
        parent = nodes.parent[node]
        is_inside_chain = parent >= 0 and nodes.parent[parent] >= 0 and children[parent] == 1
        if nodes.word[node] >= 0:
            rows[count, KIND] = TAG
            rows[count, NAMES] = _cell(cells, nodes.label[node], NIL)
            rows[count, WORD] = nodes.word[node]
        elif not children[node] or is_inside_chain:
            continue
        else:
            bottom = node
            while parent >= 0 and children[bottom] == 1 and nodes.word[bottom + 1] < 0:
                bottom += 1
            chain = NIL
            for link in range(bottom, node - 1, -1):
                chain = _cell(cells, nodes.label[link], chain)
            above = NIL
            ancestor = parent
            for _ in range(vertical - 1):
                if ancestor >= 0:
                    above = _cell(cells, nodes.label[ancestor], above)
                    ancestor = nodes.parent[ancestor]
            siblings = [subtrees.pop() for _ in range(children[bottom])]
            if leftward:
                siblings = siblings[::-1]
            rest, _name = siblings[-1]
            rows[count, LEFT] = rest  # this stands if it is an only child
            for position in range(len(siblings) - 2, -1, -1):
                sibling_row, _name = siblings[position]
                rows[count, sibling_column] = sibling_row
                rows[count, rest_column] = rest
                if position:
                    before = NIL
                    for earlier in range(max(position - horizontal, 0), position):
                        _row, name = siblings[earlier]
                        before = _cell(cells, name, before)
                    rows[count, KIND] = PART
                    rows[count, NAMES] = _cell(cells, nodes.label[bottom], NIL)
                    rows[count, ABOVE] = above
                    rows[count, BEFORE] = before
                    rest = count
                    count += 1
            rows[count, KIND] = PHRASE if parent >= 0 else TOP
            rows[count, NAMES] = chain
            rows[count, ABOVE] = above
        if parent >= 0:
            subtrees.append((count, int64(nodes.label[node])))
        count += 1
    lists = np.empty((len(cells), 2), np.int64)
    for (head, tail), cell in cells.items():
        lists[cell, 0] = head
        lists[cell, 1] = tail
    return rows[:count], lists


def binarise(trees: Trees, horizontal: int, vertical: int, leftward: bool) -> tuple[Binary, list[Label]]:
    """Return the trees that have words, binarised and in reverse order, and their labels by number."""
    rows, lists = _binarise(trees.nodes, horizontal, vertical, leftward)
    keys, label = number(hash_columns(*rows[:, :WORD].T))
    spelt: dict[int, tuple[str, ...]] = {NIL: ()}
    for cell, (head, tail) in enumerate(lists.tolist()[1:], 1):
        spelt[cell] = (trees.names[head], *spelt[tail])
    distinct = rows[representatives(label, len(keys)), :WORD].tolist()
    labels = [Label(kind, spelt[names], spelt[above][::-1], spelt[before]) for kind, names, above, before in distinct]
    first = np.append(0, np.flatnonzero(rows[:, KIND] == TOP) + 1)
    word, left, right = map(np.ascontiguousarray, rows[:, WORD:].T)
    return Binary(first, label, word, left, right), labels
