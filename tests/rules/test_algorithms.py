"""Chapter 3 of Haffari (2009): its formulas as written, and its theorems as properties."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise.arrays.flat import ragged
from foldwise.arrays.tally import ONE
from foldwise.rules import algorithms, bayes, quotas
from foldwise.rules.prediction import predict
from foldwise.rules.settings import RuleSettings

LABELS = 3
EXAMPLES = st.lists(
    st.tuples(st.sets(st.integers(0, 7), max_size=5), st.sampled_from([-1, -1, -1, -1, 0, 1, 2])),
    min_size=1,
    max_size=14,
)


def graph_of(examples):
    used = sorted(set().union(*(own for own, _ in examples)))
    rows = [sorted(map(used.index, own)) for own, _ in examples]
    having = [[own for own in rows if f in own] for f in range(len(used))]
    sizes, breadth = np.array(list(map(len, having)), float), np.array([sum(map(len, own)) for own in having], float)
    keys, given = np.arange(len(used), dtype=np.uint64), np.array([label for _, label in examples])
    return algorithms.ExampleGraph(ragged(rows), keys, given, sizes, breadth, sizes > 0, keys < 3, 0), rows


def rounds(graph, name, count, **more):
    """The state after each update of the rules, and after each of the labels."""
    settings, state = RuleSettings(algorithm=name, **more), algorithms.start(graph, LABELS)
    for _ in range(count):
        rules = algorithms.updated(graph, state, algorithms.counts(graph, state, name), settings)
        yield state._replace(rules=rules)
        yield (state := algorithms.labelled_by(graph, state, rules, settings))


def prediction(name, own, theta):
    combine = {"dl-0": max, "dl-2-s": math.prod, "dl-2-ml": math.prod}.get(name, sum)
    scores = np.array([combine([theta[f][j] for f in own] or [1]) for j in range(LABELS)])
    return scores / scores.sum()


def direct_objective(name, rows, state):
    def entropy(p, q):
        return -sum(a * math.log(b) for a, b in zip(p, q))

    edges = [(phi, state.rules[f]) for own, phi in zip(rows, state.beliefs) for f in own]
    if name in ("dl-0", "dl-2-ml"):
        return sum(entropy(phi, prediction(name, own, state.rules)) for own, phi in zip(rows, state.beliefs))
    term = {
        "dl-1": lambda phi, theta: sum(theta**2 - 2 * phi * theta),
        "dl-2-s": lambda phi, theta: entropy(phi, theta) + 0.1 * entropy([1 / LABELS] * LABELS, theta),
        "majority": lambda phi, theta: -2 * sum(phi * theta),
        "harmonic": lambda phi, theta: sum((phi - theta) ** 2),
    }[name]
    return sum(term(*edge) for edge in edges)


@pytest.mark.parametrize("name", ["dl-1", "dl-2-s", "dl-2-ml", "majority", "harmonic"])
@given(EXAMPLES)
def test_no_half_of_a_round_raises_the_objective(name, examples):
    graph, rows = graph_of(examples)
    states = [algorithms.start(graph, LABELS), *rounds(graph, name, 6)]
    values = [direct_objective(name, rows, state) for state in states]
    assert [
        algorithms.objective(graph, state, RuleSettings(algorithm=name)) / ONE for state in states
    ] == pytest.approx(values, abs=1e-6)
    assert max(np.diff(values)) < 1e-7


@given(EXAMPLES)
def test_majority_majority_terminates(examples):
    graph, rows = graph_of(examples)
    states = list(rounds(graph, "majority", sum(map(len, rows)) + 3))
    np.testing.assert_equal(states[-1], states[-3])
    for own, label, fixed in zip(rows, states[-1].labels, graph.given):
        votes = [sum(states[-1].rules[f][j] == 1 for f in own) for j in range(LABELS)]
        assert label == fixed if fixed >= 0 else votes[label] == max(votes) if label >= 0 else len(set(votes)) == 1


@pytest.mark.parametrize("name", ["dl-0", "dl-1", "dl-1-r", "dl-2-s"])
@given(EXAMPLES)
def test_rules_and_labels_follow_the_formulas(name, examples):
    graph, rows = graph_of(examples)
    states = list(rounds(graph, name, 3))
    for before, after in zip(states[::2], states[1::2]):
        for f, theta in enumerate(after.rules):
            labels = [label for own, label in zip(rows, before.labels) if f in own]
            added = {"dl-1": labels.count(-1), "dl-2-s": labels.count(-1) + 0.1 * len(labels), "dl-1-r": 1e-12}.get(
                name, 0.1 * LABELS
            )
            assert theta == pytest.approx(
                [(labels.count(j) + added / LABELS) / (len(labels) - labels.count(-1) + added) for j in range(LABELS)]
            )
        for own, old, new, fixed in zip(rows, before.labels, after.labels, graph.given):
            pi = prediction(name, own, after.rules)
            passes = pi.max() > 1 / LABELS + 1e-9 or old >= 0
            assert (
                new == fixed if fixed >= 0 else pi[new] == pytest.approx(pi.max()) and new >= 0 if passes else new == -1
            )


@given(EXAMPLES)
def test_em_is_naive_bayes_and_never_raises_its_objective(examples):
    graph, rows = graph_of([*examples, ({0}, 0), ({1}, 1), ({2}, 2)])
    state, losses, weight = algorithms.start(graph, LABELS), [], 0.3
    shares = [[float(label == j) for j in range(LABELS)] for label in graph.given]
    for counted in (0, weight, weight, weight):
        whole = bayes.Sums(*bayes.sums(graph, state, counted) / ONE)
        state = bayes.step(graph, state, bayes.counts(graph, state, counted), whole, weight, 0.1)
        seen = np.array(
            [
                [0.1 + sum(s[j] for s, own in zip(shares, rows) if f in own) for j in range(LABELS)]
                for f in range(len(graph.keys))
            ]
        )
        prior = np.sum(shares, axis=0)
        for i, own in enumerate(rows):
            if own and graph.given[i] < 0:
                joint = prior * math.prod(seen[f] / seen.sum(axis=0) for f in own)
                assert state.beliefs[i] == pytest.approx(joint / joint.sum(), abs=1e-6)
                shares[i] = weight * joint / joint.sum()
        losses.append(state.loss / ONE)
    assert max(np.diff(losses)) < 1e-6


def test_the_harmonic_variant_interpolates_along_a_chain():
    graph, _ = graph_of([({0}, 0), ({0, 1}, -1), ({1, 2}, -1), ({2, 3}, -1), ({3}, 1)])
    *_, last = rounds(graph, "harmonic", 200)
    assert last.beliefs[:, 0] == pytest.approx([1, 0.75, 0.5, 0.25, 0], abs=1e-6)
    assert predict(graph.rows, last.rules, "sum")[1] == pytest.approx([0.75, 0.25, 0], abs=1e-6)


def test_cautious_growth_takes_the_commonest_precise_rules():
    graph, _ = graph_of([({0, 1, 2, 3, 4}, -1)])
    totals, most = np.array([[50, 9, 0], [20, 1, 0], [30, 0, 0], [2, 0, 0], [0, 0, 1]]), np.array([2, 2, 2])
    found = quotas.best_of([quotas.candidate_rules(graph, totals, graph.owned, 0.95, most)], most)
    assert list(zip(found["group"], found["name"])) == [(0, 2), (0, 1), (2, 4)]


def test_each_view_of_cotraining_labels_what_it_is_surest_of():
    """Algorithm 3, with one example for each view and label. Features 0 to 2 are the first view."""
    graph, _ = graph_of([({0, 3}, 0), ({1, 3}, -1), ({0, 5}, -1), ({2, 5}, -1), ({1, 4}, -1), ({1, 5}, -1)])
    rules = np.array([[0.9, 0.1], [0.6, 0.4], [0.2, 0.8], [0.7, 0.3], [0.45, 0.55], [0.5, 0.5]])
    state, most = algorithms.start(graph, 2), np.ones(4)
    chosen = quotas.best_of([quotas.candidate_examples(graph, state, rules, most)], most)
    assert quotas.with_examples(graph, state, rules, chosen).labels.tolist() == [0, 0, 0, 1, 1, -1]
