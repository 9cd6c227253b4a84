"""Real processes, watched through their logs."""

import contextlib
import signal
import subprocess
import sys
import time

import psutil

DEADLINE = 300  # seconds; only a hung test gets there


def wait_until(condition):
    started = time.monotonic()
    while not (result := condition()):
        assert time.monotonic() - started < DEADLINE, "gave up waiting"
        time.sleep(0.05)
    return result


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _heed_ctrl_c():
    """A shell starts background jobs, such as a test run, deaf to it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Started:
    """A process that the test started. Leaving the block ends it and its descendants."""

    def __init__(self, log, *command, **options):
        self.log = log
        with log.open("w") as output:
            self.process = psutil.Popen(
                list(map(str, command)),
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_heed_ctrl_c,
                **options,
            )

    @classmethod
    def foldwise(cls, log, *arguments, **options):
        return cls(log, sys.executable, "-m", "foldwise", *arguments, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in [*self.descendants(), self.process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    def descendants(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            return self.process.children(recursive=True)
        return []

    @property
    def said(self):
        return self.log.read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.said or self.process.poll() is not None)
        assert text in self.said, self.said[-3000:]

    def finish(self):
        return self.process.wait(DEADLINE)
