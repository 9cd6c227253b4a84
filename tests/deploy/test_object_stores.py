"""Jobs on a cluster of two workers, with their files on a real S3 server. The workers have no keys of their own."""

import json
import os
from pathlib import Path

import pytest

from foldwise import Translator
from tests.buckets import KEY, SECRET, Bucket, running_minio, variables_for
from tests.samples import checksums, command, retraining_config, sentence_pairs, write_corpus

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    if not (program := os.environ.get("FOLDWISE_MINIO")):
        pytest.skip("needs the program minio: set FOLDWISE_MINIO")
    with running_minio(program, tmp_path_factory.mktemp("minio")) as url:
        yield url


@pytest.fixture
def bucket(minio, monkeypatch):
    for name, value in variables_for(minio).items():
        monkeypatch.setenv(name, value)
    return Bucket(minio)


@pytest.fixture
def submit(cluster, minio, tmp_path):
    def run(*arguments, **options):
        with cluster[0](tmp_path / "log", *arguments, variables=variables_for(minio), **options) as job:
            assert job.finish() == 0, job.said[-3000:]
        assert "through the driver" not in job.said and "Exception" not in job.said, job.said[-3000:]
        return job.said

    return run


def test_training_and_translating(submit, bucket, toy_model, tmp_path):
    pairs, home = sentence_pairs(400), bucket.uri
    write_corpus(tmp_path, pairs)
    bucket.upload(tmp_path, "data")
    corpus = ["--source", f"{home}/data/corpus.src", "--target", f"{home}/data/corpus.tgt", "--tokenizer", "none"]
    submit("train", *corpus, "--partitions", 2, "--model", f"{home}/m")
    assert json.loads(bucket.read("m/manifest.json"))["files"] == checksums(toy_model)
    submit("translate", "--model", f"{home}/m", "--input", corpus[1], "--output", f"{home}/out", "--partitions", 3)
    assert bucket.read("out").decode().splitlines() == [target for _, target in pairs]
    assert not [key for key in bucket.names() if "/." in f"/{key}"]


def test_retraining_and_rolling_back(submit, bucket, tmp_path):
    files = tmp_path / "files"
    files.mkdir()
    config, store = f"{bucket.uri}/n/{retraining_config(files).name}", f"{bucket.uri}/n/store"
    for pairs in (sentence_pairs(100), [*sentence_pairs(100), ("le loup", "the wolf")]):
        write_corpus(files, pairs)
        bucket.upload(files, "n")
        assert "was promoted" in submit("retrain", "--config", config, "--extras", "none", "--incremental")
    translator = Translator.load(store)
    assert translator.translate(["le loup"]) == ["the wolf"]
    command("versions", "rollback", "--store", store, check=True)
    assert translator.refresh() and translator.translate(["le loup"]) != ["the wolf"]


def test_s3a_with_a_connector_from_jars_and_the_clusters_settings(submit, minio, bucket, cluster, tmp_path):
    if not (jars := os.environ.get("FOLDWISE_S3A")):
        pytest.skip("needs a folder with hadoop-aws and the AWS SDK: set FOLDWISE_S3A")
    settings = {
        "endpoint": minio, "endpoint.region": "us-east-1", "access.key": KEY, "secret.key": SECRET,
        "path.style.access": "true", "connection.ssl.enabled": "false", "connection.establish.timeout": 30000,
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "connection.timeout": 200000, "threads.keepalivetime": 60, "multipart.purge.age": 86400,
    }  # fmt: skip
    options = {"conf": [f"spark.hadoop.fs.s3a.{name}={value}" for name, value in settings.items()]}
    options["flags"] = ["--jars", ",".join(map(str, Path(jars).glob("*.jar"))), "--name", "a-name-of-ours"]
    write_corpus(tmp_path, sentence_pairs(100))
    bucket.upload(tmp_path, "data")
    home = f"s3a://{bucket.name}"
    train = ["--source", f"{home}/data/corpus.src", "--target", f"{home}/data/corpus.tgt", "--tokenizer", "none"]
    bucket.write("m/manifest.json", json.dumps({"format": "foldwise-model", "files": {"old.npy": 0}}).encode())
    bucket.write("m/old.npy", b"old")
    submit("train", *train, "--estimator", "heuristic", "--extras", "none", "--model", f"{home}/m", **options)
    assert Translator.load(f"{bucket.uri}/m").translate(["le chat noir"]) == ["the black cat"]
    assert not [key for key in bucket.names("m/") if "old" in key or ".foldwise" in key]
    assert "for a-name-of-ours" in cluster[1][0].said
