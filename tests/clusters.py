"""A standalone master and two workers on loopback, and an HDFS."""

import contextlib
import socket
import subprocess
from pathlib import Path

import pyspark

from tests.processes import Started, is_alive, wait_until
from tests.samples import write_lines

SPARK_HOME = Path(pyspark.__file__).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def standalone(home, environment, submit_flags):
    """Yields a function that submits a script, and the workers."""
    environment = environment | {"SPARK_HOME": str(SPARK_HOME), "SPARK_LOCAL_IP": "127.0.0.1"}
    environment["SPARK_LOCAL_DIRS"] = str(home / "scratch")
    port = free_port()
    master, settings = (
        f"spark://127.0.0.1:{port}",
        write_lines(home / "spark.conf", ["spark.master.rest.enabled false"]),
    )

    def daemon(name, kind, *flags):
        common = ["--host", "127.0.0.1", "--webui-port", free_port(), "--properties-file", settings]
        return Started(
            home / f"{name}.log",
            SPARK_HOME / "bin/spark-class",
            f"org.apache.spark.deploy.{kind}",
            *common,
            *flags,
            env=environment,
            cwd=home,
        )

    def submit(log, script, *arguments, conf=(), flags=(), variables=None):
        keys = [*conf, "spark.driver.host=127.0.0.1", "spark.ui.enabled=false"]
        flags = ["--master", master, *submit_flags, *flags, *(word for key in keys for word in ("--conf", key))]
        return Started(
            log,
            SPARK_HOME / "bin/spark-submit",
            *flags,
            script,
            *arguments,
            env=environment | (variables or {}),
            cwd=log.parent,
        )

    with contextlib.ExitStack() as stack:
        stack.enter_context(daemon("master", "master.Master", "--port", port)).wait_for("ALIVE")
        workers = [
            stack.enter_context(
                daemon(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", home / name, master)
            )
            for name in ("one", "two")
        ]
        for worker in workers:
            worker.wait_for("Successfully registered")
        yield submit, workers


def executors(worker):
    return [
        p for p in worker.process.children() if is_alive(p) and "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())
    ]


@contextlib.contextmanager
def running_hdfs(hadoop, home):
    """Yields the URI of one NameNode with one DataNode."""
    uri = f"hdfs://127.0.0.1:{free_port()}"
    settings = {
        "fs.defaultFS": uri,
        "hadoop.tmp.dir": home / "data",
        "dfs.replication": 1,
        "dfs.datanode.hostname": "127.0.0.1",
    }
    for name in ("namenode.http-address", "datanode.address", "datanode.http.address", "datanode.ipc.address"):
        settings[f"dfs.{name}"] = "127.0.0.1:0"
    properties = (f"<property><name>{name}</name><value>{value}</value></property>" for name, value in settings.items())
    write_lines(home / "hdfs-site.xml", lines := ["<configuration>", *properties, "</configuration>"])
    write_lines(home / "core-site.xml", lines)
    write_lines(
        home / "log4j.properties",
        [
            "log4j.rootLogger=INFO,out",
            "log4j.appender.out=org.apache.log4j.ConsoleAppender",
            "log4j.appender.out.layout=org.apache.log4j.SimpleLayout",
        ],
    )
    command = [Path(hadoop) / "bin/hdfs", "--config", home]
    subprocess.run([*command, "namenode", "-format"], check=True, capture_output=True)
    with (
        Started(home / "name.log", *command, "namenode") as names,
        Started(home / "data.log", *command, "datanode") as data,
    ):
        wait_until(lambda: "processReport" in names.said or {names.process.poll(), data.process.poll()} != {None})
        assert "processReport" in names.said, names.said[-2000:] + data.said[-2000:]
        yield uri
