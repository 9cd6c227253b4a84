"""The scratch disk that each stage of training needs."""

import contextlib
import os
import threading


def _megabytes(folders):
    sizes = {}
    for place, _, names in (own for folder in folders for own in os.walk(folder)):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                facts = os.lstat(os.path.join(place, name))
                sizes[facts.st_ino] = facts.st_size
    return sum(sizes.values()) // 10**6


@contextlib.contextmanager
def peaks_of(folders, log):
    """Yields the peak megabytes in some folders, by the stage that a job's log last named."""
    peaks, done = {}, threading.Event()

    def watch():
        while not done.wait(2):
            for stage in [line[:-4] for line in log.read_text().splitlines() if line.endswith(" ...")][-1:]:
                peaks[stage] = max(peaks.get(stage, 0), _megabytes(folders))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()
