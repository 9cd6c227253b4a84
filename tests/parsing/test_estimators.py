"""The estimators against enumeration, and against the theory of Johnson (2002) and Prescher et al. (2004)."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from foldwise.corpus.bitext import folds_of
from foldwise.parsing.fragments.estimators import leaving_one_out
from foldwise.parsing.fragments.forests import BACK_OFF
from tests.parsing import oracle
from tests.parsing.oracle import normalised, probability, read, size

TREEBANK = oracle.random_treebank(1, 24)
COUNTS = oracle.counts(TREEBANK)
RECURRING = {fragment: count for fragment, count in COUNTS.items() if count > 1 or size(fragment) == 1}
PLAIN = ["--min-expected-count", 0, "--smoothing", 0, "--segmentation-prior", 1, "--tolerance", 0]
FOLDS = folds_of(np.arange(1, len(TREEBANK) + 1), 3, seed=1).tolist()
IN_FOLDS = {f: {fold for tree, fold in zip(TREEBANK, FOLDS) if f in oracle.counts([tree])} for f in RECURRING}
USABLE = [fragment for fragment in RECURRING if len(IN_FOLDS[fragment]) > 1]
TWO, ONE = read("(ROOT (S (A a) (A a)))"), read("(ROOT (S (A a)))")


def assert_same(found, expected):
    keys = list({*found, *expected})
    assert [found.get(key, 0) for key in keys] == pytest.approx([expected.get(key, 0) for key in keys], abs=2e-6)


def test_extraction_finds_exactly_what_recurs(learn):
    assert learn(TREEBANK, "dop1", "--partitions", 3) == pytest.approx(normalised(RECURRING))
    small = {fragment: count for fragment, count in RECURRING.items() if size(fragment) <= 2}
    assert learn(TREEBANK, "dop1", "--max-fragment-size", 2) == pytest.approx(normalised(small))
    assert learn(TREEBANK, "pcfg") == pytest.approx(normalised({f: c for f, c in COUNTS.items() if size(f) == 1}))


def test_bonnema_over_all_fragments(learn):
    labels = Counter(node[0] for tree in TREEBANK for node in oracle.nodes(tree))
    expected = {f: count * 2.0 ** (1 - len(oracle.nodes(f))) / labels[f[0]] for f, count in COUNTS.items()}
    assert learn(TREEBANK, "bonnema", "--all-fragments") == pytest.approx(expected)


def test_the_ensemble_for_trees(learn):
    sites = {f: sum(len(node) == 1 for node in oracle.nodes(f)) for f in RECURRING}
    expected = {f: count * 0.7 ** (len(oracle.words(f)) - 1) * 0.3 ** sites[f] for f, count in RECURRING.items()}
    assert learn(TREEBANK, "ensemble", "--ensemble-q", 0.7) == pytest.approx(normalised(expected))


def held_out_uses(treebank, iterations):
    """The uses of fragments after so many steps of EM on those that the other folds have."""
    fixed = {f: BACK_OFF for f in RECURRING if size(f) == 1 and f not in USABLE}
    uses = dict.fromkeys(oracle.counts(treebank), 1)
    for _ in range(iterations + 1):
        grammar = normalised({f: uses.get(f, 0) for f in USABLE}) | fixed
        uses = oracle.expected_uses(treebank, lambda every, now=grammar: [oracle.weight(own, now) for own in every])
    return uses


def test_cross_validated_em(learn):
    found = learn(TREEBANK, "cvem", *PLAIN, "--folds", 3, "--iterations", 2, "--partitions", 2)
    assert_same(found, normalised(held_out_uses(TREEBANK, 2)))
    assert learn.facts["log_likelihood"][0] < learn.facts["log_likelihood"][1]


def test_resampling_is_the_mean_of_the_folds_estimates(learn):
    mean = Counter()
    for fold in range(3):
        mean.update(normalised(held_out_uses([tree for tree, own in zip(TREEBANK, FOLDS) if own == fold], 2)))
    assert_same(learn(TREEBANK, "resampling", *PLAIN, "--folds", 3, "--iterations", 2), normalised(mean))


def shortest_uses(allowed):
    def weigh(every):
        least = min(len(own) for own in every if set(own) <= allowed)
        return [float(len(own) == least and set(own) <= allowed) for own in every]

    return oracle.expected_uses(TREEBANK, weigh)


def test_dop_star(learn):
    allowed = {*USABLE, *(fragment for fragment in COUNTS if size(fragment) == 1)}
    assert_same(learn(TREEBANK, "dop-star", *PLAIN, "--folds", 3), normalised(shortest_uses(allowed)))


def splits(fragment):
    """Each (top, lower) that it is made of, level by level."""
    found, level = [], [(fragment, lambda part: part)]
    while level := [
        (child, lambda part, node=node, i=i, put=put: put((*node[:i], part, *node[i + 1 :])))
        for node, put in level
        for i, child in enumerate(node)
        if isinstance(child, tuple) and len(child) > 1
    ]:
        found += [(put((child[0],)), child) for child, put in level]
    return found


@pytest.mark.parametrize("name", ["backoff", "backoff-dop1"])
def test_back_off(learn, name):
    mass = defaultdict(float, shortest_uses(set(RECURRING)) if name == "backoff" else RECURRING)
    frequency = normalised(RECURRING)
    for fragment in sorted((f for f in RECURRING if size(f) > 1), key=size, reverse=True):
        freed, shares = 0.75 * min(mass[fragment], 1), [frequency[a] * frequency[b] for a, b in splits(fragment)]
        mass[fragment] -= freed
        for pair, share in zip(splits(fragment), shares):
            for part in pair:
                mass[part] += freed * share / sum(shares)
    assert_same(learn(TREEBANK, name), normalised(mass))


def test_leaving_one_out_gives_each_count_the_mass_that_it_has_when_held_out():
    counts = [1] * 40 + [2] * 12 + [3] * 6 + [4] * 4 + [5] * 3 + [6] * 2 + [30]
    left = Counter(count - 1 for count in counts for _ in range(count))  # what each occurrence finds in the others
    expected = [left[count] / counts.count(count) if count < 6 else count for count in counts]
    assert counts - leaving_one_out(np.array(counts, float)) == pytest.approx(expected)


def test_leaving_one_out_trusts_frequent_trees_and_none_that_never_recur(learn):
    flags = ["backoff", "--all-fragments", "--leaving-one-out"]
    assert learn([TWO] * 30 + [ONE] * 10, *flags)[TWO] == pytest.approx(0.75)
    assert learn([TWO, ONE], *flags).get(TWO, 0) == 0


def test_em_is_smoothed_as_cross_validated_em_is(learn):
    flags = ["--min-expected-count", 0, "--smoothing", 1e9, "--iterations", 1]
    assert_same(learn(TREEBANK, "em", *flags), normalised(RECURRING))


def test_parsimonious_dop_keeps_only_what_its_parts_do_not_predict(learn):
    independent = [read(f"(ROOT (S (A {a}) (B {b})))") for a in "ab" for b in "cd"] * 10
    assert {size(fragment) for fragment in learn(independent, "parsimonious")} == {1}
    subjects_differ = [read("(ROOT (S (A a) (A b)))")] * 40
    grammar = learn(subjects_differ, "parsimonious")
    assert (
        probability(subjects_differ[0], grammar) > 0.5 and read("(ROOT (S (A) (A)))") not in grammar
    )  # the PCFG gives 0.25


@pytest.mark.parametrize("p", [0.2, 0.6])
@pytest.mark.parametrize("name", ["dop1", "cvem", "dop-star", "backoff"])
def test_consistency_on_johnsons_treebank(learn, name, p):
    treebank = [TWO] * round(10_000 * p) + [ONE] * round(10_000 * (1 - p))
    grammar = learn(treebank, name, "--all-fragments")
    assert probability(TWO, grammar) == pytest.approx(2 * p / (1 + p) if name == "dop1" else p, abs=0.005)
    assert probability(TWO, grammar) + probability(ONE, grammar) == pytest.approx(1)


def test_plain_em_memorises_and_cross_validation_does_not(learn):
    treebank = list(dict.fromkeys(oracle.random_treebank(2, 30)))
    flags = ["--all-fragments", *PLAIN, "--iterations", 8]
    memorised, validated = learn(treebank, "em", *flags), learn(treebank, "cvem", *flags)
    unseen = [tree for tree in oracle.parses(["a", "b", "a"], validated) if tree not in treebank]
    assert sum(probability(tree, memorised) for tree in treebank) > 0.9999
    assert sum(probability(tree, validated) for tree in treebank) < 0.9
    assert (
        sum(probability(tree, validated) for tree in unseen)
        > 0.01
        > 100 * sum(probability(tree, memorised) for tree in unseen)
    )
