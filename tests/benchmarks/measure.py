"""Run a command, and measure its wall time and the peak memory of it and all its descendants."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

DATA = Path(os.environ.get("FOLDWISE_DATA", Path(__file__).parents[3] / "shared")).resolve()
FOLDWISE = [sys.executable, "-m", "foldwise"]


class Measured(NamedTuple):
    seconds: float
    peak_gb: float  # resident memory, summed over the processes: pages that they share count once for each
    own_peak_gb: float  # of the first process alone: for a Foldwise job, the Python driver
    output: str
    processor: dict[str, float]  # seconds of the first process ("own"), of "java", and of the "others"


def measure(command, log, stdin=None, cwd=None, fine=(0,)):
    """Standard error is appended to `log`. An exit code that is not among the `fine` ones is an error."""
    output = Path(log).with_suffix(".out")
    peak = own = 0
    used = {}  # by process, as last seen
    with open(log, "a") as errors, output.open("w") as out, open(stdin or os.devnull) as source:
        started = time.monotonic()
        process = psutil.Popen(list(map(str, command)), stdin=source, stdout=out, stderr=errors, cwd=cwd)
        while True:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                for each in family:
                    kind = "own" if each is process else "java" if each.name() == "java" else "others"
                    used[each.pid] = kind, sum(each.cpu_times()[:2])
                peak, own = max(peak, sum(sizes)), max(own, sizes[0])
            with contextlib.suppress(psutil.TimeoutExpired):
                code = process.wait(0.25)
                break
        seconds = time.monotonic() - started
    if code not in fine:
        raise subprocess.CalledProcessError(code, f"{command} (see {log})")
    processor = {kind: round(sum(s for k, s in used.values() if k == kind), 1) for kind in ("own", "java", "others")}
    return Measured(round(seconds, 2), round(peak / 1e9, 2), round(own / 1e9, 2), output.read_text(), processor)
