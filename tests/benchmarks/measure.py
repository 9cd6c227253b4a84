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


def measure(command, log, stdin=None, cwd=None):
    """Standard error is appended to `log`."""
    output = Path(log).with_suffix(".out")
    peak = own = 0
    with open(log, "a") as errors, output.open("w") as out, open(stdin or os.devnull) as source:
        started = time.monotonic()
        process = psutil.Popen(list(map(str, command)), stdin=source, stdout=out, stderr=errors, cwd=cwd)
        while True:
            with contextlib.suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in [process, *process.children(recursive=True)]]
                peak, own = max(peak, sum(sizes)), max(own, sizes[0])
            with contextlib.suppress(psutil.TimeoutExpired):
                code = process.wait(0.25)
                break
        seconds = time.monotonic() - started
    if code:
        raise subprocess.CalledProcessError(code, f"{command} (see {log})")
    return Measured(round(seconds, 2), round(peak / 1e9, 2), round(own / 1e9, 2), output.read_text())
