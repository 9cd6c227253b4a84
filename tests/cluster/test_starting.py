"""What makes a local Spark start sooner."""

from pathlib import Path

import pyspark
import pytest

from foldwise.cluster.local import class_archive as archives
from foldwise.cluster.local.daemon import without_zipped_copies

JAVA = 'openjdk version "17.0.15"\nOpenJDK 64-Bit Server VM (build 17.0.15+6, mixed mode, sharing)\n'
PACKAGE = Path(pyspark.__file__).parent


@pytest.fixture
def cache(tmp_path, monkeypatch):
    for name in (*archives.OWN_SETUP, "PYSPARK_SUBMIT_ARGS"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(archives, "cache_root", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def test_the_first_jvm_writes_the_archive_and_later_ones_read_it(cache, tmp_path):
    archive = archives.class_archive(JAVA, tmp_path)
    assert archive.java_option == f"-XX:ArchiveClassesAtExit={archive.draft}"
    archive.draft.write_bytes(b"classes")
    archive.keep()
    (kept,) = cache.iterdir()
    assert kept.read_bytes() == b"classes"
    assert archives.class_archive(JAVA, tmp_path).java_option == f"-XX:SharedArchiveFile={kept}"
    assert "AtExit" in archives.class_archive(JAVA.replace("17.0.15", "21.0.1"), tmp_path).java_option


def test_a_jvm_that_made_no_archive_is_not_asked_again(cache, tmp_path):
    archives.class_archive(JAVA, tmp_path).keep()
    assert archives.class_archive(JAVA, tmp_path).java_option == ""


def test_an_unusual_setup_does_without_an_archive(cache, tmp_path, monkeypatch):
    assert archives.class_archive(JAVA.replace(", sharing", ""), tmp_path) is None
    assert archives.class_archive(JAVA, tmp_path / "with a space") is None
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", "--driver-memory 40g pyspark-shell")
    assert archives.class_archive(JAVA, tmp_path) is None


def test_zipped_pyspark_is_passed_over_only_where_it_is_installed_too():
    zipped = str(PACKAGE / "python/lib/pyspark.zip")
    others = ["/opt/spark/python/lib/pyspark.zip", "/home/user/own.zip", str(PACKAGE.parent)]
    assert without_zipped_copies([zipped, *others]) == others
    assert without_zipped_copies([zipped, "/home/user"]) == [zipped, "/home/user"]


def test_local_workers_import_the_installed_pyspark(spark):
    (in_worker,) = spark.parallelize([0], 1).map(lambda _: __import__("pyspark").__file__).collect()
    assert in_worker == pyspark.__file__
