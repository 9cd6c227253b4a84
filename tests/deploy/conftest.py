"""A standalone master and two workers on loopback, whose Python has nothing but the packed environment, and an HDFS."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from tests.processes import Started, wait_until
from tests.samples import ROOT, write_lines

SPARK_HOME = Path(pyspark.__file__).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A function that submits a job, and the workers."""
    home = tmp_path_factory.mktemp("cluster")
    subprocess.run([ROOT / "deploy/pack.sh", home / "env"], check=True, env=os.environ | {"PYTHON": sys.executable})
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home / "bare"], check=True)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "PYTHON"))}
    environment |= {
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "FOLDWISE_PYTHON": str(home / "bare/bin/python"),
    }
    assert subprocess.run(
        [home / "bare/bin/python", "-c", "import foldwise"], env=environment, capture_output=True
    ).returncode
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

    def submit(log, job, *arguments, conf=()):
        keys = ["spark.pyspark.python=./env/python", f"spark.pyspark.driver.python={home}/env/python", *conf]
        keys += ["spark.driver.host=127.0.0.1", "spark.ui.enabled=false", "spark.executor.memory=600m"]
        flags = [
            "--master",
            master,
            "--archives",
            f"{home}/env.tar.gz#env",
            *(word for key in keys for word in ("--conf", key)),
        ]
        return Started(
            log,
            SPARK_HOME / "bin/spark-submit",
            *flags,
            home / f"env/jobs/{job}.py",
            *arguments,
            env=environment,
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


@pytest.fixture(scope="session")
def hdfs(tmp_path_factory):
    """The URI of one NameNode with one DataNode, from the Hadoop whose folder is FOLDWISE_HADOOP."""
    if not (hadoop := os.environ.get("FOLDWISE_HADOOP")):
        pytest.skip("needs an existing Hadoop: set FOLDWISE_HADOOP")
    home, uri = tmp_path_factory.mktemp("hdfs"), f"hdfs://127.0.0.1:{free_port()}"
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
