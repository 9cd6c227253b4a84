"""Letting a task open the URIs that the driver can.

An object store needs only the driver's keys. But a Python worker cannot call its executor's JVM. So for Hadoop's file
systems it starts a small one of its own at first need, with the same jars and user, and the driver's Hadoop settings.
That JVM ends with the worker.
"""

import functools
import os
import sys
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway
from pyspark import SparkContext, SparkFiles

from foldwise.storage import kinds
from foldwise.storage.base import StoragePath
from foldwise.storage.credentials import Access
from foldwise.storage.hadoop import Hadoop, HadoopPath
from foldwise.storage.paths import local_path

SMALL_JVM = ["-Xmx512m", "-Xms16m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


@functools.cache
def _gateway(drivers_class_path: str) -> Any:
    """Start this worker's JVM, and return py4j's gateway to it."""
    jar_folders = [Path(entry).parent for entry in sys.path if entry.endswith(".jar")]  # Spark puts its core there
    jar_folders.append(Path(os.environ.get("SPARK_HOME", "."), "jars"))
    jar_folders += [Path.cwd(), Path(SparkFiles.getRootDirectory())]  # Spark puts those of --jars in one of these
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


class _HadoopSetup(NamedTuple):
    settings: bytes  # as compressed XML
    class_path: str
    user: str

    @staticmethod
    def of(context: SparkContext) -> "_HadoopSetup":
        java: Any = context._jvm.java  # type: ignore[union-attr]
        xml = java.io.StringWriter()
        context._jsc.hadoopConfiguration().writeXml(None, xml)
        conf = context.getConf()
        class_path = [conf.get("spark.executor.extraClassPath"), java.lang.System.getProperty("java.class.path")]
        jars = filter(None, (conf.get("spark.jars") or "").split(","))
        class_path += [path for jar in jars if (path := local_path(jar.removeprefix("local:")))]
        joined = os.pathsep.join(map(str, filter(None, class_path)))
        return _HadoopSetup(zlib.compress(xml.toString().encode()), joined, context.sparkUser())


@functools.lru_cache(maxsize=4)
def _hadoop(setup: _HadoopSetup) -> Hadoop:
    gateway = _gateway(setup.class_path)
    hadoop = gateway.jvm.org.apache.hadoop
    configuration = hadoop.conf.Configuration(False)
    configuration.addResource(gateway.jvm.java.io.ByteArrayInputStream(zlib.decompress(setup.settings)))
    users = hadoop.security.UserGroupInformation
    users.setConfiguration(configuration)
    if not users.isSecurityEnabled():  # under Kerberos, the executor's tokens say who it is
        users.setLoginUser(users.createRemoteUser(setup.user))
    return Hadoop(gateway, configuration)


class Reach(NamedTuple):
    """What a task needs to open URIs as the driver does."""

    hadoop: _HadoopSetup
    object_stores: tuple[tuple[str, Access], ...] = ()  # by scheme

    @staticmethod
    def of(context: SparkContext) -> "Reach":
        return Reach(_HadoopSetup.of(context))

    def including(self, uri: str) -> "Reach":
        if not kinds.is_object_store(uri):
            return self
        stores = dict(self.object_stores) | {kinds.scheme_of(uri): kinds.access_to(uri)}
        return self._replace(object_stores=tuple(stores.items()))

    def open(self, uri: str) -> StoragePath:
        """Open a URI from within a task. A plain path is the driver's only in local mode."""
        if local_path(uri):
            return kinds.open_path(uri)
        access = dict(self.object_stores).get(kinds.scheme_of(uri))
        return HadoopPath(_hadoop(self.hadoop), uri) if access is None else kinds.open_object(uri, access)

    def trouble_with(self, uri: str) -> str | None:
        """Return why this task cannot open a URI, or None if it can."""
        try:
            self.open(uri).exists()
        except Exception as error:
            return f"{type(error).__name__}: {error}".splitlines()[0]
        return None
