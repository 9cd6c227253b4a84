"""The scratch disk that each stage of training needs."""

import contextlib
import os
import tempfile
import time
from pathlib import Path

from tests.benchmarks.corpora import EUROPARL
from tests.processes import Started


def _megabytes(folder):
    sizes = {}
    for place, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                facts = os.lstat(os.path.join(place, name))
                sizes[facts.st_ino] = facts.st_size
    return sum(sizes.values()) // 10**6


def disk(options):
    """The peak size of Spark's files, the work folder and the model together, while each stage runs."""
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        flags = [*EUROPARL.flags(), "--hold-out", 0, "--model", Path(folder) / "model"]
        with Started.foldwise(options.work / "disk.log", "train", *flags, env=os.environ | {"TMPDIR": folder}) as run:
            while run.process.poll() is None:
                for stage in [line[:-4] for line in run.said.splitlines() if line.endswith(" ...")][-1:]:
                    peaks[stage] = max(peaks.get(stage, 0), _megabytes(folder))
                time.sleep(0.5)
            assert run.finish() == 0, run.said
    return peaks
