import pytest

from foldwise.parsing.grammar import open_grammar
from tests.parsing import oracle
from tests.samples import read_lines, write_lines


@pytest.fixture
def learn(job, tmp_path):
    """A grammar with no annotation, as {fragment: probability}. `learn.grammar` is the last one as the parser has it."""

    def run(treebank, estimator, *flags):
        path, listing = write_lines(tmp_path / "trees.mrg", map(oracle.write, treebank)), tmp_path / "fragments.tsv"
        flags = [*flags, *["--fragments-output", listing] * (not estimator.endswith("goodman"))]
        command = ["--treebank", path, "--model", tmp_path / "grammar", "--vertical", 1, "--min-word-count", 1]
        run.facts = job("grammar", *command, "--estimator", estimator, *flags)
        run.grammar = open_grammar(tmp_path / "grammar")
        rows = [line.split("\t") for line in read_lines(listing)] if listing in flags else []
        return {oracle.read(fragment): float(weight) for fragment, weight in rows}

    return run
