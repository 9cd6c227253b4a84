"""Letting a task open the URIs that the driver can.

A Python worker cannot call its executor's JVM. So at first need it starts a small one of its own, with the same jars
and the driver's Hadoop settings. That JVM ends with the worker.
"""

import functools
import os
import sys
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway
from pyspark import SparkContext

from foldwise.files.hadoop import Hadoop, HadoopPath

SMALL_JVM = ["-Xmx512m", "-Xms16m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


@functools.cache
def _gateway(drivers_class_path: str) -> Any:
    """Start this worker's JVM, and return py4j's gateway to it."""
    jar_folders = [Path(entry).parent for entry in sys.path if entry.endswith(".jar")]  # Spark puts its core there
    jar_folders.append(Path(os.environ.get("SPARK_HOME", "."), "jars"))
    jar_folders.append(Path.cwd())  # Spark puts those of --jars there
    py4j_jar = next(jar for folder in jar_folders for jar in folder.glob("py4j*.jar"))
    class_path = [
        *(f"{folder}/*" for folder in jar_folders),
        os.environ.get("CLASSPATH"),
        os.environ.get("SPARK_DIST_CLASSPATH"),
        drivers_class_path,
    ]
    java_home = os.environ.get("JAVA_HOME")
    port, token = launch_gateway(
        jarpath=str(py4j_jar),
        classpath=os.pathsep.join(filter(None, class_path)),
        javaopts=SMALL_JVM,
        java_path=f"{java_home}/bin/java" if java_home else "java",
        die_on_exit=True,
        enable_auth=True,
    )
    return JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=token))


@functools.lru_cache(maxsize=4)
def _hadoop(reach: "Reach") -> Hadoop:
    gateway = _gateway(reach.class_path)
    configuration = gateway.jvm.org.apache.hadoop.conf.Configuration(False)
    configuration.addResource(gateway.jvm.java.io.ByteArrayInputStream(zlib.decompress(reach.settings)))
    return Hadoop(gateway, configuration)


class Reach(NamedTuple):
    """What a task needs to open URIs as the driver does."""

    settings: bytes  # Hadoop's, as compressed XML
    class_path: str

    @staticmethod
    def of(context: SparkContext) -> "Reach":
        java: Any = context._jvm.java  # type: ignore[union-attr]
        xml = java.io.StringWriter()
        context._jsc.hadoopConfiguration().writeXml(None, xml)
        settings = zlib.compress(xml.toString().encode())
        return Reach(settings, java.lang.System.getProperty("java.class.path"))

    def remote(self, uri: str) -> HadoopPath:
        """Open a URI from within a task."""
        return HadoopPath(_hadoop(self), uri)

    def trouble_with(self, uri: str) -> str | None:
        """Return why this task cannot open a URI, or None if it can."""
        try:
            self.remote(uri).exists()
        except Exception as error:
            return f"{type(error).__name__}: {error}".splitlines()[0]
        return None
