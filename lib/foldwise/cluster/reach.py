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
    jars = [Path(entry).parent for entry in sys.path if entry.endswith(".jar")]  # Spark puts its core there
    jars += [Path(os.environ.get("SPARK_HOME", "."), "jars"), Path.cwd()]  # and those of --jars in the latter
    entries = [os.environ.get(name) for name in ("CLASSPATH", "SPARK_DIST_CLASSPATH")]
    home = os.environ.get("JAVA_HOME")
    port, token = launch_gateway(
        jarpath=str(next(jar for folder in jars for jar in folder.glob("py4j*.jar"))),
        classpath=os.pathsep.join(filter(None, [*(f"{own}/*" for own in jars), *entries, drivers_class_path])),
        javaopts=SMALL_JVM,
        java_path=f"{home}/bin/java" if home else "java",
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
    settings: bytes  # Hadoop's, as compressed XML
    class_path: str

    @staticmethod
    def of(context: SparkContext) -> "Reach":
        java: Any = context._jvm.java  # type: ignore[union-attr]
        context._jsc.hadoopConfiguration().writeXml(None, text := java.io.StringWriter())
        return Reach(zlib.compress(text.toString().encode()), java.lang.System.getProperty("java.class.path"))

    def remote(self, uri: str) -> HadoopPath:
        """In a task."""
        return HadoopPath(_hadoop(self), uri)

    def trouble_with(self, uri: str) -> str | None:
        """In a task: why it cannot open a URI."""
        try:
            self.remote(uri).exists()
        except Exception as error:
            return f"{type(error).__name__}: {error}".splitlines()[0]
        return None
