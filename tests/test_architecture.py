"""Imports run one way: jobs, then stages, then kernels."""

import ast
import sys

import pytest

from tests.samples import ROOT

LIBRARY = sorted((ROOT / "lib").rglob("*.py"))
JOBS = sorted((ROOT / "jobs").glob("[!_]*.py"))


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    }


@pytest.mark.parametrize("path", LIBRARY + JOBS, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports(path):
    found = imports(path)
    assert not any(name.startswith("foldwise.jobs") for name in found)
    if any(name.startswith("foldwise.runtime.jit") for name in found):
        assert not any(name.startswith(("pyspark", "foldwise.runtime.blocks")) or ".stages." in name for name in found)


def test_no_job_hides_a_standard_module_under_spark_submit():
    assert JOBS and not {path.stem for path in JOBS} & sys.stdlib_module_names
