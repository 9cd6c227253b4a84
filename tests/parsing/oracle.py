"""Data-Oriented Parsing by enumeration. A tree is (label, child, ...), a word is a string, and a site is (label,)."""

import functools
import itertools
import math
import random
import re
from collections import Counter


def read(text):
    stack = [[]]
    for token in re.findall(r"[()]|[^ ()]+", text):
        if token == "(":
            stack.append([])
        else:
            node = tuple(stack.pop()) if token == ")" else token
            stack[-1].append(node)
    return stack[0][0]


def write(tree):
    return tree if isinstance(tree, str) else f"({' '.join(map(write, tree))})"


def nodes(tree):
    return [] if isinstance(tree, str) else [tree, *(node for child in tree[1:] for node in nodes(child))]


def words(tree):
    return [tree] if isinstance(tree, str) else [word for child in tree[1:] for word in words(child)]


def size(fragment):
    return sum(len(node) > 1 for node in nodes(fragment))


@functools.cache
def cuts(tree):
    """Each fragment with this root, and the subtrees at its sites."""
    options = [
        [(child, ())] if isinstance(child, str) else [((child[0],), (child,)), *cuts(child)] for child in tree[1:]
    ]
    return [
        ((tree[0], *(f for f, _ in own)), sum((rest for _, rest in own), ())) for own in itertools.product(*options)
    ]


@functools.cache
def derivations(tree):
    return [
        (top, *itertools.chain(*below))
        for top, rest in cuts(tree)
        for below in itertools.product(*map(derivations, rest))
    ]


def counts(treebank):
    return Counter(fragment for tree in treebank for node in nodes(tree) for fragment, _ in cuts(node))


def normalised(weights):
    totals = Counter()
    for fragment, weight in weights.items():
        totals[fragment[0]] += weight
    return {fragment: weight / totals[fragment[0]] for fragment, weight in weights.items() if weight}


def weight(derivation, grammar):
    return math.prod(grammar.get(fragment, 0) for fragment in derivation)


def probability(tree, grammar):
    return sum(grammar.get(top, 0) * math.prod(probability(own, grammar) for own in rest) for top, rest in cuts(tree))


def expected_uses(treebank, weigh):
    uses = Counter()
    for tree in treebank:
        weights = weigh(derivations(tree))
        for derivation, own in zip(derivations(tree), weights):
            for fragment in derivation:
                uses[fragment] += own / sum(weights)
    return uses


def parses(sentence, grammar, label="ROOT"):
    """All trees from the grammar's productions, which must have no cycle."""
    found = []
    for rule in (rule for rule in grammar if rule[0] == label and size(rule) == 1):
        if isinstance(rule[1], str):
            found += [rule] * ([rule[1]] == sentence)
        elif len(rule) == 2:
            found += [(label, child) for child in parses(sentence, grammar, rule[1][0])]
        for middle in range(1, len(sentence)) if len(rule) == 3 else ():
            halves = parses(sentence[:middle], grammar, rule[1][0]), parses(sentence[middle:], grammar, rule[2][0])
            found += [(label, *own) for own in itertools.product(*halves)]
    return found


def random_treebank(seed, count, longest=3):
    """Binary and ambiguous, and with nothing for binarisation to change."""
    rng = random.Random(seed)

    def grow(length):
        if length == 1:
            return (rng.choice("AB"), rng.choice("ab"))
        cut = rng.randint(1, length - 1)
        return (rng.choice("XXY"), grow(cut), grow(length - cut))

    return [("ROOT", grow(rng.randint(2, longest))) for _ in range(count)]
