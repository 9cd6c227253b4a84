"""A million lines from S3 to S3 on two workers: once straight through, and once with a driver killed halfway."""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

from foldwise import Translator
from tests.benchmarks.cluster import SCRIPT, driver_megabytes, from_events, logging_events
from tests.benchmarks.corpora import MILLION, lines, note, untuned_model
from tests.buckets import Bucket, running_minio, variables_for
from tests.clusters import executors, standalone
from tests.processes import wait_until

WORDS = 5  # of each line, at a narrow beam: the less the search costs, the more the rest shows
POP_LIMIT = 2
SAMPLED_RUNS, RUN_LINES = 20, 4000  # what one process translates


def _one_process(model, texts):
    """Lines a second on one core, once the model is loaded."""
    translator = Translator.load(model)
    translator.translate(texts[:10])
    started = time.monotonic()
    for first in range(0, len(texts), len(texts) // SAMPLED_RUNS)[:SAMPLED_RUNS]:
        translator.translate(texts[first : first + RUN_LINES], pop_limit=POP_LIMIT, threads=1)
    return SAMPLED_RUNS * RUN_LINES / (time.monotonic() - started)


def buckets(options):
    """It needs FOLDWISE_MINIO."""
    results, log = {}, options.work / "buckets.log"
    model = options.model or untuned_model(options, "europarl")
    texts = [" ".join(line.split()[:WORDS]) for path in MILLION[0] for line in lines(path)]
    note(results, "lines a second in one process", speed := round(_one_process(model, texts)))
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "OPENBLAS_NUM_THREADS": "1"}
    with (
        tempfile.TemporaryDirectory(dir=options.work) as home,
        running_minio(os.environ["FOLDWISE_MINIO"], Path(home)) as url,
        standalone(Path(home), environment, ["--executor-memory", "1g"]) as (submit, workers),
    ):
        bucket, events = Bucket(url), Path(home, "events")
        events.mkdir()
        given = "".join(text + "\n" for text in texts).encode()
        flags = ["translate", "--model", bucket.upload(model, "m"), "--input", bucket.write("in", given)]

        def start(output, conf=()):
            more = ["--pop-limit", POP_LIMIT, "--output", f"{bucket.uri}/{output}"]
            return submit(log, SCRIPT, *flags, *more, conf=conf, variables=variables_for(url))

        started = time.monotonic()
        with start("straight", logging_events(events)) as run:
            through = {"S3": driver_megabytes(run)}
        seconds = time.monotonic() - started
        note(results, "seconds, from submission to exit", round(seconds))
        note(results, "share of one process's speed per core", round(len(texts) / seconds / len(workers) / speed, 3))
        through |= from_events(events)[0]
        total = (len(given) + len(bucket.read("straight"))) / 10**6
        note(results, "MB through the driver", through | {"of the input and output": total})

        def finished_parts():
            return len(bucket.names(".killed.work/part-facts-"))

        with start("killed") as run:
            while finished_parts() < 128:
                assert run.process.poll() is None, run.said[-3000:]
                time.sleep(2)
        wait_until(lambda: not any(map(executors, workers)))
        note(results, "parts finished before the kill", finished_parts())
        started = time.monotonic()
        with start("killed") as run:
            driver_megabytes(run)
        note(results, "resubmitted", [re.search("resuming: (.*)", run.said)[1], round(time.monotonic() - started)])
        note(results, "the same output", bucket.read("killed") == bucket.read("straight"))
        note(results, "left", [name for name in bucket.names() if name.startswith(".")])
    return results
