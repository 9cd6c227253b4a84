import os
import subprocess
import sys

import pytest

from tests.clusters import running_hdfs, standalone
from tests.samples import ROOT


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A function that submits a job, and the workers, whose Python has nothing but the packed environment."""
    home = tmp_path_factory.mktemp("cluster")
    subprocess.run([ROOT / "deploy/pack.sh", home / "env"], check=True, env=os.environ | {"PYTHON": sys.executable})
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home / "bare"], check=True)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYSPARK", "PYTHON"))}
    environment["FOLDWISE_PYTHON"] = str(bare := home / "bare/bin/python")
    assert subprocess.run([bare, "-c", "import foldwise"], env=environment, capture_output=True).returncode
    flags = ["--archives", f"{home}/env.tar.gz#env", "--executor-memory", "600m"]
    flags += ["--conf", "spark.pyspark.python=./env/python", "--conf", f"spark.pyspark.driver.python={home}/env/python"]
    with standalone(home, environment, flags) as (submit, workers):

        def submit_job(log, job, *arguments, **options):
            """`job` is the name of one, or the path of a script."""
            return submit(log, home / f"env/jobs/{job}.py" if isinstance(job, str) else job, *arguments, **options)

        yield submit_job, workers


@pytest.fixture(scope="session")
def hdfs(tmp_path_factory):
    if not (hadoop := os.environ.get("FOLDWISE_HADOOP")):
        pytest.skip("needs an existing Hadoop: set FOLDWISE_HADOOP")
    with running_hdfs(hadoop, tmp_path_factory.mktemp("hdfs")) as uri:
        yield uri
