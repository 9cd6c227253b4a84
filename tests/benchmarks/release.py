"""Default trainings and translations beside those of an earlier release, each in turn on the same cores."""

import json
import os
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

from tests.benchmarks.corpora import EUROPARL, SUITE, bleu, compile_kernels, foldwise, lines, note
from tests.benchmarks.measure import DATA
from tests.samples import write_lines

MEMORY = DATA / "data/localisation/memory.tmx.gz"
TRAININGS = {
    "europarl": [*EUROPARL.flags(), *EUROPARL.dev_flags()],
    "en-zul": [*SUITE["en-zul"].flags(), *SUITE["en-zul"].dev_flags()],
    "localisation": ["--corpus", MEMORY, "--source-lang", "en", "--target-lang", "de"],
}
# These have a fixed number of tasks. The last two run beside the others.
FIXED_WIDTH = ("word classes", "network", "context models")


def _task_seconds(event_log):
    """Return the seconds of each Spark stage's tasks, under the job's stage, and the JVM's processor time in them."""
    names = {}
    seconds = defaultdict(list)
    in_tasks = 0.0
    for event in map(json.loads, event_log.read_text().splitlines()):
        if event["Event"] == "SparkListenerStageSubmitted":
            names[event["Stage Info"]["Stage ID"]] = event["Properties"].get("spark.job.description")
        elif event["Event"] == "SparkListenerTaskEnd":
            metrics = event["Task Metrics"]
            seconds[names[event["Stage ID"]], event["Stage ID"]].append(metrics["Executor Run Time"] / 1e3)
            in_tasks += (metrics["Executor CPU Time"] + metrics["Executor Deserialize CPU Time"]) / 1e9
    return seconds, in_tasks


def _spread(event_log, processor):
    """The driver is charged with all of the JVM's time outside tasks. A task's wall time stands for its processor time."""
    seconds, jvm_in_tasks = _task_seconds(event_log)
    driver = processor["own"] + processor["java"] - jvm_in_tasks
    one_task = sum(tasks[0] for tasks in seconds.values() if len(tasks) == 1)
    longest_chain = Counter()
    divisible = 0.0
    for (name, _), tasks in seconds.items():
        if name in FIXED_WIDTH:
            longest_chain[name] += max(tasks)
        elif len(tasks) == 1:
            longest_chain["other"] += tasks[0]
        else:
            divisible += sum(tasks)
    in_background = max(longest_chain["network"], longest_chain["context models"])
    serial = driver + longest_chain["word classes"] + longest_chain["other"]
    return {
        "processor seconds": processor,
        "driver": round(driver, 1),
        "stages of one task": round(one_task, 1),
        "share": round((driver + one_task) / sum(processor.values()), 3),
        "longest chains": {name: round(value, 1) for name, value in longest_chain.items()},
        "predicted seconds, at most": {cores: round(serial + in_background + divisible / cores) for cores in (16, 64)},
    }


def _run(options, package, prefix, name):
    """Train, and on Europarl translate too, with the package in a folder, or else with this one."""
    model = options.work / f"{prefix}{name}"
    results = {}
    with tempfile.TemporaryDirectory() as events, mock.patch.dict(os.environ):
        if package:
            os.environ["PYTHONPATH"] = str(package.resolve())
        settings = {"enabled": "true", "dir": events, "compress": "false", "rolling.enabled": "false"}
        flags = " ".join(f"--conf spark.eventLog.{key}={value}" for key, value in settings.items())
        os.environ["PYSPARK_SUBMIT_ARGS"] = f"{flags} pyspark-shell"
        measured, facts = foldwise(options, "train", *TRAININGS[name], "--model", model)
        results |= {"seconds": measured.seconds, "GB": measured.peak_gb, "stages": facts["seconds"]}
        if name == "europarl":
            results["spread"] = _spread(next(Path(events).glob("local-*")), measured.processor)
        if name in SUITE:
            sources, references = SUITE[name].test_sides()
            source = write_lines(options.work / "test.in", sources)
            output = options.work / "test.out"
            measured, _ = foldwise(options, "translate", "--model", model, "--input", source, "--output", output)
            results |= {"seconds to translate": measured.seconds, "BLEU": bleu(lines(output), references)}
    return results


def against_release(options):
    """Without --release, only this version is run. The German model stays, for the parts that need one."""
    compile_kernels(options)
    if options.release:
        with mock.patch.dict(os.environ, PYTHONPATH=str(options.release.resolve())):
            compile_kernels(options)
    results = {}
    for name in TRAININGS:
        note(results, name, _run(options, None, "", name))
        if options.release:
            note(results, f"{name}, by the release", _run(options, options.release, "release-", name))
    return results
