import json
import os
import re
import signal
import subprocess
import tomllib
from importlib import import_module

import pytest
from foldwise.jobs import prepare, train

from foldwise import InputError
from foldwise.cli import JOBS
from foldwise.cluster.job import flag_parser, launch, parse
from tests.processes import Started, wait_until
from tests.samples import ROOT, command, sentence_pairs, write_corpus, write_lines


def options(*arguments):
    return parse(train.Options, vars(flag_parser(train.Options, "train").parse_args(list(map(str, arguments)))))


def test_flags_win_over_the_configuration_file(tmp_path):
    (tmp_path / "c.toml").write_text('model = "m"\nfolds = 4\nmax-length = 50\nsource = "a"\nagreement = false')
    found = options("--config", tmp_path / "c.toml", "--folds", 7)
    assert (found.model, found.folds, found.max_length, found.source, found.agreement) == (
        str(tmp_path / "m"),
        7,
        50,
        [str(tmp_path / "a")],
        False,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fold = 4", "c.toml: unknown setting 'fold'. Did you mean 'folds'?"),
        ("folds = 1", "--folds cannot be 1"),
        ('estimator = "magic"', "--estimator cannot be 'magic'"),
        ('encoding = "klingon"', "use a Python codec name"),
        ("folds = ", "c.toml is not valid TOML"),
    ],
)
def test_bad_settings_are_explained(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        options("--config", tmp_path / "c.toml", "--model", "m")


@pytest.mark.parametrize("preset", ["local", "cluster"])
def test_the_presets_are_valid(preset):
    path = ROOT / "conf" / f"{preset}.toml"
    found = options("--config", path, "--model", "m")
    assert all(getattr(found, key.replace("-", "_")) == value for key, value in tomllib.loads(path.read_text()).items())


@pytest.mark.parametrize("name", JOBS)
def test_every_job_has_the_common_flags(name):
    text = flag_parser(import_module(f"foldwise.jobs.{name}").Options, name).format_help()
    assert all(flag in text for flag in ("--config", "--master", "--seed", "--json"))


def test_bad_input_is_exit_code_2_without_a_traceback(tmp_path):
    result = command(
        "train", "--source", tmp_path / "no.fr", "--target", tmp_path / "no.en", "--model", tmp_path / "m", "--json"
    )
    assert result.returncode == 2
    assert result.stderr.startswith("error: ") and "no.fr does not exist" in result.stderr
    assert "Traceback" not in result.stderr
    assert json.loads(result.stdout)["status"] == "failed"


def test_without_java_the_message_says_how_to_install_it(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "JAVA_HOME"} | {"PATH": str(tmp_path)}
    result = command("prepare", *write_corpus(tmp_path, [("a", "b")]), "--output", tmp_path / "out", env=environment)
    assert result.returncode == 2
    assert "Java 17" in result.stderr and "install openjdk" in result.stderr
    assert not (tmp_path / "out").exists()


EARLIER_STATUS = '{"status": "promoted", "exit_code": 0}'


@pytest.mark.parametrize(("ending", "status", "exit_code"), [("terminate", "failed", 1), ("kill", "running", None)])
def test_the_status_of_an_earlier_run_does_not_outlive_a_signal(tmp_path, ending, status, exit_code):
    file = tmp_path / "status"
    file.write_text(EARLIER_STATUS)
    flags = ["--hypothesis", "-", "--reference", write_lines(tmp_path / "reference", ["a"]), "--status", file]
    with Started.foldwise(tmp_path / "log", "evaluate", *flags, stdin=subprocess.PIPE) as waiting:
        wait_until(lambda: "running" in file.read_text())
        getattr(waiting.process, ending)()
        waiting.finish()
    written = json.loads(file.read_text())
    assert (written["status"], written.get("exit_code")) == (status, exit_code)


def test_a_wrong_flag_shows_in_the_status(tmp_path):
    (tmp_path / "status").write_text(EARLIER_STATUS)
    assert command("evaluate", "--no-such-flag", "--status", tmp_path / "status").returncode == 2
    assert json.loads((tmp_path / "status").read_text())["exit_code"] == 2


def test_no_output_replaces_the_configuration_file(natural_model, tmp_path):
    config = write_lines(tmp_path / "c.toml", [f'model = "{natural_model}"'])
    result = command("translate", "--config", config, "--input", "-", "--output", config, input="The dog")
    assert result.returncode == 2 and "would destroy" in result.stderr
    assert config.read_text().startswith("model = ")


@pytest.mark.parametrize("flags", [[], ["--no-such-flag"]])
def test_the_status_never_replaces_an_input(tmp_path, flags):
    text = write_lines(tmp_path / "text", ["a b c d"])
    assert command("evaluate", "--hypothesis", text, "--reference", text, "--status", text, *flags).returncode == 2
    assert text.read_text() == "a b c d\n"


def test_a_job_uses_a_context_that_is_there_already_and_leaves_it_running(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("foldwise.cluster.job.log_to_stderr", lambda: None)
    handler = signal.getsignal(signal.SIGTERM)
    flags = [*write_corpus(tmp_path, sentence_pairs(20)), "--output", tmp_path / "prepared"]
    launch(prepare.Options, prepare.run, list(map(str, flags)))
    assert (tmp_path / "prepared/_manifest.json").exists() and signal.getsignal(signal.SIGTERM) is handler
    assert spark.parallelize([1, 2]).sum() == 3
