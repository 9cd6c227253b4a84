import os
import shutil
import subprocess
import sys

from tests.samples import ROOT

PROBE = """
import numpy as np
from foldwise.translation.tune.pool import NbestPool, preferred_totals
preferred_totals(NbestPool(np.array([0, 1]), np.ones((1, 1), "f4"), np.ones((1, 9), "f4"), np.ones(1, "u8")), np.ones(1))
print(bool(preferred_totals.stats.cache_hits))
"""


def test_kernels_are_reused_from_any_folder_until_an_imported_module_changes(tmp_path):
    def was_cached(place):
        environment = os.environ | {"PYTHONPATH": str(place), "FOLDWISE_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", PROBE], env=environment, text=True) == "True\n"

    for name in ("a", "b"):
        shutil.copytree(ROOT / "lib/foldwise", tmp_path / name / "foldwise", copy_function=shutil.copyfile)
    assert [was_cached(tmp_path / "a"), was_cached(tmp_path / "b")] == [False, True]
    callee = tmp_path / "b/foldwise/metrics/bleu.py"
    callee.write_text(callee.read_text().replace("0.01", "0.02"))
    assert not was_cached(tmp_path / "b")


def test_of_several_processes_one_compiles_a_kernel(tmp_path):
    environment = os.environ | {"FOLDWISE_CACHE": str(tmp_path)}
    probes = [subprocess.Popen([sys.executable, "-c", PROBE], env=environment, stdout=subprocess.PIPE) for _ in "ab"]
    assert sorted(probe.communicate()[0] for probe in probes) == [b"False\n", b"True\n"]
