import importlib

import pytest
from hypothesis import HealthCheck, settings

from foldwise.runtime import spark as spark_setup
from foldwise.runtime.job import flag_parser, parse
from foldwise.runtime.run import Run
from foldwise.runtime.settings import RunSettings
from tests.samples import DATA, sentence_pairs, write_corpus

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    context = spark_setup.start("tests", "local[2]", tmp_path_factory.mktemp("spark"))
    yield context
    spark_setup.stop()


@pytest.fixture(scope="session")
def job(spark):
    """Run a job as its command line would, but on the shared Spark context. Returns what --json prints."""

    def run(name, *arguments):
        module = importlib.import_module(f"foldwise.jobs.{name}")
        options = parse(module.Options, vars(flag_parser(module.Options, name).parse_args(list(map(str, arguments)))))
        with Run(options.part(RunSettings), spark) as current:
            return module.run(current, options).facts

    return run


@pytest.fixture(scope="session")
def data():
    if not (DATA / "data").is_dir():
        pytest.skip("needs the corpora and reference files: set FOLDWISE_DATA")
    return DATA


@pytest.fixture(scope="session")
def toy_model(job, tmp_path_factory):
    """A default model, with every feature. Tests must not change it."""
    folder = tmp_path_factory.mktemp("toy")
    job("train", *write_corpus(folder, sentence_pairs(400)), "--tokenizer", "none", "--model", folder / "model")
    return folder / "model"
