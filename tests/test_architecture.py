"""The layers of docs/architecture.md hold: imports run one way, and no kernel brings in Spark."""

import ast
import functools
import graphlib
import re
import sys
from collections import Counter, defaultdict

import pytest

from foldwise.cli import JOBS
from tests.samples import ROOT

FILES = {
    ".".join(path.relative_to(ROOT / "lib").with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "lib").rglob("*.py")
}
FILES |= {f"foldwise.jobs.{path.stem}": path for path in (ROOT / "jobs").glob("[!_]*.py")}
FRONT = {"foldwise", "foldwise.cli", "foldwise.__main__"}  # they hand on to a job or a public name, at first use
# The manual's picture has a row for each layer, from the top down: its names, two spaces, and what they hold.
PICTURE = re.search(r"## The layers.*?```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)[1]
DEPTH = {
    name: depth
    for depth, row in enumerate(PICTURE.splitlines())
    for name in re.findall(r"(\w+)(?:/|\.py)", row.split("  ")[0])
}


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


def folder_of(module):
    return module if FILES[module].stem == "__init__" else module.rpartition(".")[0]


def test_the_picture_has_every_layer():
    assert set(DEPTH) == {module.split(".")[1] for module in FILES.keys() - FRONT}


@pytest.mark.parametrize("module", sorted(FILES.keys() - FRONT))
def test_a_module_imports_only_from_its_own_layer_and_those_below(module):
    own = module.split(".")[1]
    others = {name.split(".")[1] for name in imports(module, True) if name.startswith("foldwise.")}
    assert [other for other in others if other == "jobs" or (other != own and DEPTH[other] <= DEPTH[own])] == []


def test_no_folders_import_each_other_even_through_a_third():
    graph = defaultdict(set)
    for module in FILES.keys() - FRONT:
        others = {folder_of(name) for name in imports(module, True) if name in FILES}
        graph[folder_of(module)] |= others - {folder_of(module)}
    assert "foldwise.translation.lm" in graph["foldwise.translation.model"]
    graphlib.TopologicalSorter(graph).prepare()


def test_every_folder_is_small_and_says_what_it_holds():
    for folder, modules in Counter(path.parent for path in (ROOT / "lib/foldwise").rglob("*.py")).items():
        assert modules <= 16 and ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


def test_no_kernel_brings_in_spark():
    kernels = [module for module in FILES if "foldwise.arrays.jit" in imports(module, True)]
    assert kernels and [own for own in kernels if "pyspark" in loaded_with(own) | imports(own, True)] == []


def test_the_check_sees_spark_through_other_modules():
    assert "pyspark" in loaded_with("foldwise.em.stages") and "pyspark" not in imports("foldwise.em.stages", True)


def test_every_job_is_listed():
    assert {name.split(".")[2] for name in FILES if name.startswith("foldwise.jobs.")} == set(JOBS)


def test_no_job_hides_a_standard_module_under_spark_submit():
    assert not set(JOBS) & sys.stdlib_module_names
