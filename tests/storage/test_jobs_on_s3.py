"""The jobs with all their files on S3, which the tasks open without jars."""

import json

import requests
from prometheus_client.parser import text_string_to_metric_families

from foldwise import Parser, Translator
from tests.samples import STORED, checksums, command, retraining_config, sentence_pairs, write_corpus
from tests.servers import eventually, serving


def test_training_gives_the_model_that_a_disk_does(job, bucket, toy_model, tmp_path):
    write_corpus(tmp_path, sentence_pairs(400))
    data = bucket.upload(tmp_path, "data")
    flags = ["--source", f"{data}/*.src", "--target", f"{data}/corpus.tgt", "--tokenizer", "none"]
    job("train", *flags, "--work-dir", f"{bucket.uri}/work", "--model", f"{bucket.uri}/m")
    assert json.loads(bucket.read("m/manifest.json"))["files"] == checksums(toy_model)
    assert {key.removeprefix("m/") for key in bucket.names() if not key.startswith("data/")} == {
        str(path.relative_to(toy_model)) for path in toy_model.rglob("*") if path.is_file()
    }
    bucket.write("in", b"le chat noir\n")
    for spark in ([], ["--partitions", 2]):
        job(
            "translate",
            "--model",
            f"{bucket.uri}/m",
            "--input",
            f"{bucket.uri}/in",
            "--output",
            f"{bucket.uri}/out",
            *spark,
        )
        assert bucket.read("out") == b"the black cat\n"


def test_retraining_serving_and_rolling_back(job, bucket, tmp_path):
    config, store = f"{bucket.uri}/nightly/{retraining_config(tmp_path).name}", f"{bucket.uri}/nightly/store"

    def retrain(pairs, *flags):
        write_corpus(tmp_path, pairs)
        bucket.upload(tmp_path, "nightly")
        return job("retrain", "--config", config, "--extras", "none", "--hold-out", 0, *flags)

    def versions():
        return [model["version"] for model in requests.get(f"{server.url}/health").json().get("models", [])]

    with serving("--model", store, "--source-lang", "en", "--target-lang", "fr") as server:
        assert retrain(sentence_pairs(200))["status"] == "promoted"
        translator = Translator.load(store)
        more = [*sentence_pairs(200), ("le loup", "the wolf")]
        assert retrain(more, "--incremental")["training"] == "incremental"
        assert translator.refresh() and not translator.refresh() and translator.translate(["le loup"]) == ["the wolf"]
        eventually(lambda: versions() == ["0002"])
        assert server.translate("le loup") == "the wolf"

        rolled_back = command("versions", "rollback", "--store", store, "--json")
        assert json.loads(rolled_back.stdout)["current"] == "0001"
        eventually(lambda: versions() == ["0001"])
        assert server.translate("le loup") != "the wolf"
        families = text_string_to_metric_families(requests.get(f"{server.url}/metrics").text)
    samples = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert samples["foldwise_requests_total", "/translate", "200"] == 2
    assert samples["foldwise_request_duration_seconds_count", "/translate"] == 2
    assert samples["foldwise_translations_total", "memory", "en", "fr"] == 1
    assert samples["foldwise_queue_length", "texts"] == 0
    assert samples["foldwise_model_info", "en", "fr", "0001"] == 1
    assert not [key for key in bucket.names() if "/." in key]


def test_what_a_release_stored_opens_from_a_bucket(bucket):
    for kind, name, text in ((Translator, "store-1", "le chat noir"), (Parser, "grammar-1", "the cat sees a dog.")):
        apply = kind.translate if kind is Translator else kind.parse
        assert apply(kind.load(bucket.upload(STORED / name, name)), [text]) == apply(kind.load(STORED / name), [text])
