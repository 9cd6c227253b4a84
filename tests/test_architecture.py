"""Imports run one way: jobs, then pipelines, then stages, then kernels, and no kernel brings in Spark."""

import ast
import functools
import graphlib
import sys
import tomllib

import pytest

from foldwise.cli import JOBS
from tests.samples import ROOT

FILES = {
    ".".join(path.relative_to(ROOT / "lib").with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "lib").rglob("*.py")
}
FILES |= {f"foldwise.jobs.{path.stem}": path for path in (ROOT / "jobs").glob("[!_]*.py")}
FRONT = ("foldwise", "foldwise.cli", "foldwise.__main__")


@functools.cache
def imports(module, lazy_too):
    """Our modules by their whole names, and other packages by their first."""
    tree, found = ast.parse(FILES[module].read_text()), set()
    for node in ast.walk(tree) if lazy_too else tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = getattr(node, "module", None)
            for name in (f"{home}.{alias.name}" if home else alias.name for alias in node.names):
                found.add(name if name in FILES else home if home in FILES else name.split(".")[0])
    return found


@functools.cache
def loaded_with(module):
    own = imports(module, False) if module in FILES else set()
    return own.union(*map(loaded_with, own))


def test_no_import_is_circular():
    graphlib.TopologicalSorter({module: imports(module, False) for module in FILES}).prepare()


@pytest.mark.parametrize("module", sorted(FILES.keys() - FRONT))
def test_imports(module):
    subjects = {name.split(".")[1] for name in imports(module, True) if name.startswith("foldwise.")}
    own = module.split(".")[1]
    assert "jobs" not in subjects
    assert "pipeline" not in subjects or own in ("jobs", "pipeline")
    assert own != "runtime" or subjects <= {"runtime", "errors"}
    assert own != "em" or subjects <= {"em", "runtime"}
    if "foldwise.runtime.jit" in imports(module, True):
        assert "pyspark" not in loaded_with(module) | imports(module, True)


def test_the_check_sees_spark_through_other_modules():
    assert "pyspark" in loaded_with("foldwise.trees.stages") and "pyspark" not in imports("foldwise.trees.stages", True)


def test_every_job_and_folder_is_listed():
    assert {name.split(".")[2] for name in FILES if name.startswith("foldwise.jobs.")} == set(JOBS)
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {name for name, path in FILES.items() if path.stem == "__init__"} <= set(listed)


def test_no_job_hides_a_standard_module_under_spark_submit():
    assert not set(JOBS) & sys.stdlib_module_names
