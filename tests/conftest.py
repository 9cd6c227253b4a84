import functools
import zlib
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from foldwise.cluster import spark as spark_setup
from tests.buckets import Moto, variables_for
from tests.samples import DATA, natural_pairs, run_job, sentence_pairs, write_corpus

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    with mock.patch.object(spark_setup, "class_archive", return_value=None):  # one start cannot repay writing it
        context = spark_setup.start("tests", "local[2]", tmp_path_factory.mktemp("spark"))
    yield context
    spark_setup.stop()


@pytest.fixture(scope="session")
def job(spark):
    return functools.partial(run_job, spark)


@pytest.fixture(scope="session")
def data():
    if not (DATA / "data").is_dir():
        pytest.skip("needs the corpora and reference files: set FOLDWISE_DATA")
    return DATA


@pytest.fixture(scope="session")
def natural_model(job, tmp_path_factory):
    """From English to French, on text as people write it. Tests must not change it."""
    folder = tmp_path_factory.mktemp("natural")
    flags = ["--source-lang", "en", "--target-lang", "fr", "--extras", "counts", "hierarchical", "--no-deduplicate"]
    job("train", *write_corpus(folder, natural_pairs()), *flags, "--hold-out", 0, "--model", folder / "model")
    return folder / "model"


@pytest.fixture(scope="session")
def toy_model(job, tmp_path_factory):
    """A default model, with every feature. Tests must not change it."""
    folder = tmp_path_factory.mktemp("toy")
    job("train", *write_corpus(folder, sentence_pairs(400)), "--tokenizer", "none", "--model", folder / "model")
    return folder / "model"


@pytest.fixture
def view(spark, tmp_path):
    """A URI under which tmp_path appears."""
    table = f"test-{zlib.crc32(bytes(tmp_path))}"
    spark._jsc.hadoopConfiguration().set(f"fs.viewfs.mounttable.{table}.link./data", tmp_path.as_uri())
    return f"viewfs://{table}/data"


@pytest.fixture(scope="session")
def moto():
    with Moto() as server:
        yield server


@pytest.fixture
def bucket(moto, monkeypatch):
    """A new bucket, to which the AWS_* variables lead."""
    for name, value in variables_for(moto.url).items():
        monkeypatch.setenv(name, value)
    moto.meddle = None
    return moto.new_bucket()
