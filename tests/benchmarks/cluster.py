"""A million pairs on a standalone cluster, from HDFS to HDFS, through a killed driver and a killed executor."""

import json
import os
import re
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from foldwise.cluster.run import Run
from foldwise.settings import RunSettings
from tests.benchmarks.corpora import EUROPARL, MILLION, bleu, lines, note
from tests.benchmarks.disk import peaks_of
from tests.clusters import executors, running_hdfs, standalone
from tests.processes import wait_until
from tests.samples import checksums, write_lines

SCRIPT = Path(__file__).with_name("counted_job.py")
SLIGHT = 1 << 20  # a stage whose largest task reads fewer bytes cannot be skewed to any harm


def logging_events(folder):
    settings = [
        "enabled=true",
        f"dir={folder}",
        "compress=false",
        "rolling.enabled=false",
        "logBlockUpdates.enabled=true",
    ]
    return [f"spark.eventLog.{setting}" for setting in settings]


def from_events(folder):
    """The megabytes that the driver exchanged with tasks, and the most skewed stages, by Spark's own log."""
    driver, stages = Counter(), defaultdict(dict)
    for path in folder.glob("app-*"):
        for event in (json.loads(line) for line in path.open() if line.endswith("}\n")):
            if metrics := event.get("Task End Reason") == {"Reason": "Success"} and event.get("Task Metrics"):
                shuffle = metrics["Shuffle Read Metrics"]
                read = (
                    metrics["Input Metrics"]["Bytes Read"] + shuffle["Local Bytes Read"] + shuffle["Remote Bytes Read"]
                )
                stages[path.name[-4:], event["Stage ID"]][event["Task Info"]["Index"]] = read
                driver["results"] += metrics["Result Size"] * (event["Task Type"] == "ResultTask")
            elif (block := event.get("Block Updated Info")) and block["Block Manager ID"]["Executor ID"] == "driver":
                driver["broadcasts and task code"] += block["Memory Size"] + block["Disk Size"]
    skews = [
        (round(max(read) / max(statistics.median(read), 1), 2), max(read) // 10**6, len(read), stage)
        for stage, read in ((stage, [*own.values()]) for stage, own in stages.items())
        if max(read) >= SLIGHT
    ]
    largest = max((own[1] for own in skews), default=0)
    return {name: size / 10**6 for name, size in driver.items()}, sorted(skews, reverse=True)[:6], len(skews), largest


def driver_megabytes(run):
    """The megabytes of the driver's own traffic with HDFS or S3."""
    assert run.process.wait() == 0, run.said[-3000:]
    return int(re.search(r"driver bytes (\d+)", run.said)[1]) / 10**6


def _until(run, text):
    while text not in run.said:
        assert run.process.poll() is None, run.said[-3000:]
        time.sleep(1)


def _upload(files, home, hdfs):
    texts = {end: [line for path in own for line in lines(path)] for end, own in zip(("fr", "en"), MILLION)}
    for name in ("dev", "test"):
        texts |= {f"{name}.{end}": side for end, side in zip(("fr", "en"), EUROPARL.sides(name))}
    texts |= {
        f"{name}.{end}": texts[end][rows]
        for end in ("fr", "en")
        for name, rows in (("few", slice(3000)), ("held", slice(-200, None)))
    }
    for name, text in texts.items():
        files.open(f"{hdfs}/in/{name}").upload(write_lines(home / "upload", text))
    (home / "upload").unlink()


def cluster(options):
    """It needs FOLDWISE_HADOOP, and the model of `scale`."""
    results, log, work = {}, options.work / "cluster.log", tempfile.TemporaryDirectory(dir=options.work)
    home, environment = Path(work.name), os.environ | {"PYSPARK_PYTHON": sys.executable, "OPENBLAS_NUM_THREADS": "1"}
    for name in ("events", "hdfs"):
        (home / name).mkdir()
    logged = logging_events(home / "events")
    with (
        work,
        running_hdfs(os.environ["FOLDWISE_HADOOP"], home / "hdfs") as hdfs,
        standalone(home, environment, ["--executor-memory", "1g"]) as (submit, workers),
        Run(RunSettings()) as files,
    ):
        _upload(files, home, hdfs)
        shared = ["--work-dir", f"{hdfs}/work"]

        def sides(flag, name):
            return [f"--{flag}source", f"{hdfs}/in/{name}fr", f"--{flag}target", f"{hdfs}/in/{name}en"]

        train = [
            "train",
            *sides("", ""),
            *sides("dev-", "dev."),
            "--tokenizer",
            "none",
            "--model",
            f"{hdfs}/m",
            *shared,
        ]
        started = time.monotonic()
        with submit(log.with_suffix(".killed"), SCRIPT, *train, conf=logged) as run:
            _until(run, "align ...")
        wait_until(lambda: not any(map(executors, workers)))
        with submit(log, SCRIPT, *train, conf=logged) as run, peaks_of([home / "scratch", home / "hdfs"], log) as peaks:
            _until(run, "  iteration 2: cross")
            executors(workers[0])[0].kill()
            with_hdfs = driver_megabytes(run)
        manifest = json.loads(files.read_text(f"{hdfs}/m/manifest.json"))
        note(results, "seconds", {"both runs": round(time.monotonic() - started), **manifest["seconds"]})
        note(results, "scratch MB", peaks)
        note(results, "as in local mode", manifest["files"] == checksums(options.work / "large"))
        driver, skews, stages, largest = from_events(home / "events")
        total = sum(own["bytes"] for own in manifest["inputs"]) + sum(
            entry.size for _, entry in files.open(f"{hdfs}/m").walk()
        )
        note(results, "MB through the driver", driver | {"HDFS": with_hdfs, "of": total / 10**6})
        note(results, f"the most skewed of {stages} stages: ratio, MB, tasks, stage", skews)
        note(results, "MB read by the largest task", largest)
        translate = ["--model", f"{hdfs}/m", "--input", f"{hdfs}/in/test.fr", "--output", f"{hdfs}/out", *shared]
        with submit(log.with_suffix(".translate"), SCRIPT, "translate", *translate) as run:
            through = driver_megabytes(run)
        score = bleu(files.read_text(f"{hdfs}/out").splitlines(), EUROPARL.sides("test")[1])
        note(results, "translate", {"BLEU": score, "driver MB": through})
        retrain = [
            *sides("", "few."),
            *sides("heldout-", "held."),
            "--hold-out",
            0,
            "--store",
            f"{hdfs}/store",
            *shared,
        ]
        with submit(log.with_suffix(".retrain"), SCRIPT, "retrain", *retrain) as run:
            note(
                results,
                "retrain on 3,000 pairs",
                {"driver MB": driver_megabytes(run), "promoted": "promoted" in run.said},
            )
        note(results, "left", files.children(f"{hdfs}/.") + files.children(f"{hdfs}/work"))
    return results
