"""Co-training labels for good, so it matters which examples it takes first, and how many for each label."""

from foldwise.rules.settings import ExampleSettings, RuleSettings
from foldwise.rules.stages import bootstrap
from tests.rules.one_process import learn_and_label, read

READING = ExampleSettings(input_format="features")
FIRST_VIEW = ["a"]


def test_an_example_whose_rules_agree_comes_before_one_with_a_stronger_but_contradicted_rule() -> None:
    labelled = [("x", "a_strong")] * 3 + [("x", "a_weak")] + [("y", "a_against")] * 2
    lines = ["a_strong a_against b_disputed", "a_weak b_clear"]
    examples = read(labelled, lines, READING, FIRST_VIEW)
    settings = RuleSettings(algorithm="cotraining", growth=1, iterations=1)
    assert learn_and_label(examples, ["b_disputed", "b_clear"], READING, settings) == ["", "x"]


def test_a_view_that_is_torn_between_two_labels_gives_neither() -> None:
    labelled = [("x", "a_x"), ("y", "a_y"), ("z", "a_z")]
    examples = read(labelled, ["a_x a_y b_torn"], READING, FIRST_VIEW)
    assert learn_and_label(examples, ["b_torn"], READING, RuleSettings(algorithm="cotraining")) == [""]


def test_a_label_does_not_raise_its_own_quota() -> None:
    """The seeds predict as many x as y. Round 1 teaches that `a_new` means x, which then fits most examples."""
    labelled = [("x", "a_x b_x"), ("y", "a_y b_y")]
    lines = ["a_x a_new", "a_y"] + ["a_new"] * 50
    examples = read(labelled, lines, READING, FIRST_VIEW)
    _, rounds = bootstrap(examples, RuleSettings(algorithm="cotraining", growth=10, iterations=3))
    assert [report.changed for report in rounds] == [2, 5, 5]


def test_ties_do_not_raise_the_quota_of_the_first_label() -> None:
    """Without the tied examples the three labels are equally common, so each gets two of the six."""
    labelled = [("x", "a_x b_x"), ("y", "a_y b_y"), ("z", "a_z b_z")]
    lines = ["a_x", "a_y", "a_z"] * 2 + ["a_x a_y"] * 50
    examples = read(labelled, lines, READING, FIRST_VIEW)
    _, rounds = bootstrap(examples, RuleSettings(algorithm="cotraining", growth=6, iterations=1))
    assert rounds[0].changed == 6


def test_no_rounds_learn_from_the_seeds_alone() -> None:
    examples = read([("x", "a_x b_x"), ("y", "a_y b_y")], ["a_x b_new"], READING, FIRST_VIEW)
    settings = RuleSettings(algorithm="cotraining", iterations=0)
    assert learn_and_label(examples, ["a_x", "b_new"], READING, settings) == ["x", ""]
