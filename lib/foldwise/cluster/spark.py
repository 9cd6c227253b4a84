"""Starting Spark: local and quiet by default, and otherwise exactly as it was submitted."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

from pyspark import SparkConf, SparkContext

from foldwise.arrays.threads import usable_cores
from foldwise.cluster.local.class_archive import ClassArchive, class_archive
from foldwise.errors import InputError
from foldwise.settings import submitted

INSTALL_JAVA = {
    "darwin": "brew install openjdk@17",
    "linux": "sudo apt-get install openjdk-17-jre-headless  (Fedora: sudo dnf install java-17-openjdk-headless)",
}
LOCAL = "local[*]"
MOST_CORES_FOR_ARCHIVE = 64  # more get a heap of nearly 32 GB, with which some JVMs can share no classes
TRIES = 3  # for a task in local mode, so that one killed worker does not end the job
# Settings that suit blocks: a few large records. Anything submitted with the job wins.
DEFAULTS = {
    "spark.log.level": "ERROR",
    "spark.io.compression.codec": "zstd",  # a quarter less scratch disk than lz4, for about a tenth more time
    "spark.shuffle.checksum.enabled": "false",
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": "1048576",
    "spark.driver.maxResultSize": "0",
}
# Workers make many large arrays. With this they reuse up to 1 GB that they have freed, and in huge pages. Otherwise
# the system hands over and clears each page anew, which takes a fifth of the time of extraction and language models.
ALLOCATOR = "glibc.malloc.mmap_max=0:glibc.malloc.trim_threshold=1073741824:glibc.malloc.hugetlb=1"
LOCAL_DEFAULTS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.locality.wait": "0",
    # Large values travel as parcels, so these would only add to the cost of every task.
    "spark.shuffle.file.buffer": "32k",
    "spark.buffer.size": "65536",
    "spark.broadcast.compress": "false",
    "spark.broadcast.blockSize": "256k",
    "spark.file.transferTo": "false",
    "spark.shuffle.sort.bypassMergeThreshold": "0",  # or each task would open a file and a serialiser for each receiver
    "spark.python.unix.domain.socket.enabled": "true",
    # Kernels are serial, and each worker has a core: libraries need no thread pools of their own.
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    "spark.executorEnv.GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", ALLOCATOR),
}
CLASSES_OF_EVERY_STAGE = ("PairwiseRDD", "PythonPartitioner", "PythonRDD", "PythonUtils", "SimplePythonFunction")

_archives_to_keep: list[ClassArchive] = []  # that of the JVM which this process has launched, if it has one


def is_local(master: str) -> bool:
    return re.fullmatch(r"local(\[.*\])?", master) is not None


def check_java() -> str:
    """Return what `java -version` prints."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home) / "bin" / "java") if home else "java")
    problem = f"JAVA_HOME is {home}, which has no bin/java" if home else "none was found"
    if java:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
        printed = answer.stderr + answer.stdout
        version = re.search(r'version "(?:1\.)?(\d+)', printed)
        if version and int(version[1]) >= 17:
            return printed
        problem = f"{java} is Java {version[1]}" if version else f"{java} does not run"
    install = INSTALL_JAVA.get(sys.platform, INSTALL_JAVA["linux"])
    raise InputError(f"Spark needs Java 17 or later, but {problem}. Install it with:\n{install}")


@contextlib.contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Processes started inside this block write to the log for as long as they live."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with log.open("ab") as file:
        for descriptor in saved:
            os.dup2(file.fileno(), descriptor)
    try:
        yield
    finally:
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)


def _launch_jvm(master: str, log: Path) -> None:
    java_version = check_java()
    conf = SparkConf(loadDefaults=False).setMaster(master).set("spark.ui.showConsoleProgress", "false")
    logging = resources.files("foldwise.conf") / "log4j2.properties"
    java_options = f"-Dlog4j2.configurationFile={Path(str(logging)).as_uri()}"
    java_options += " -XX:+ExitOnOutOfMemoryError"  # Spark would wait for ever on the thread that it lost
    if is_local(master):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        # The JVM only moves bytes here: its optimising compiler and concurrent collector would take cores from Python.
        java_options += " -XX:TieredStopAtLevel=1 -XX:+UseParallelGC"
        if "SPARK_DRIVER_MEMORY" not in os.environ:
            conf.set("spark.driver.memory", f"{768 + 384 * usable_cores()}m")
            if usable_cores() <= MOST_CORES_FOR_ARCHIVE and (archive := class_archive(java_version, log.parent)):
                java_options += f" {archive.java_option}"
                _archives_to_keep.append(archive)
    conf.set("spark.driver.defaultJavaOptions", java_options)
    with _output_to(log):
        SparkContext._ensure_initialized(conf=conf)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until there is a JVM that we can stop.

    This also undoes the handler that PySpark installs, which calls the JVM in the middle of whatever it interrupts.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        handlers[number] = signal.signal(number, lambda caught, _frame: received.append(caught))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _retry_local_tasks(conf: SparkConf) -> None:
    """Let tasks be tried again in local mode, where only the master's name can say so: `local[cores,tries]`."""
    plain_local = re.fullmatch(r"local(?:\[(\*|\d+)\])?", conf.get("spark.master") or "")
    if plain_local:
        cores = plain_local[1] or 1
        tries = conf.get("spark.task.maxFailures") or TRIES
        conf.setMaster(f"local[{cores},{tries}]")


def _remember_classes(context: SparkContext) -> None:
    """Py4J would otherwise search every jar for each of these names, in every stage."""
    for name in CLASSES_OF_EVERY_STAGE:
        setattr(context._jvm, name, getattr(context._jvm, name))


def start(name: str, master: str | None, scratch: Path) -> SparkContext:
    with _uninterrupted():
        if submitted():
            SparkContext._ensure_initialized()
        else:
            master = master or LOCAL
            _launch_jvm(master, scratch / "spark.log")
        conf = SparkConf()
        if not submitted() or conf.get("spark.app.name") in (None, Path(sys.argv[0]).name):  # unless --name was given
            conf.setAppName(name)
        if master:
            conf.setMaster(master)
        _retry_local_tasks(conf)
        local = is_local(conf.get("spark.master") or "")
        if local or not submitted():
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        defaults = dict(DEFAULTS)
        if local:
            defaults |= LOCAL_DEFAULTS
            defaults["spark.local.dir"] = str(scratch)
            if not submitted():  # then the workers' Python has this package before any task is sent
                defaults["spark.python.daemon.module"] = "foldwise.cluster.local.daemon"
        for key, value in defaults.items():
            conf.setIfMissing(key, value)
        context = SparkContext(conf=conf)
        _remember_classes(context)
        return context


def stop() -> None:
    """Stop Spark, and wait for a JVM that we launched to end."""
    gateway = SparkContext._gateway
    context = SparkContext._active_spark_context
    with contextlib.suppress(Exception):  # a JVM that is already dead needs no stopping
        if context:
            context.stop()
    process = getattr(gateway, "proc", None)
    if gateway is not None and process is not None:
        gateway.shutdown()
        process.stdin.close()  # the gateway exits when its standard input ends
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
        while _archives_to_keep:
            archive = _archives_to_keep.pop()
            if process.returncode is not None and process.returncode >= 0:  # it was not killed while it wrote
                archive.keep()
        SparkContext._gateway = SparkContext._jvm = None
