import gzip
import json
import os
import re
import shutil
import subprocess
import sys

from tests.samples import command, read_lines, sentence_pairs, write_lines


def test_spark_and_this_process_write_the_same_lines_in_order(job, toy_model, tmp_path):
    lines = [f"{source} n{n}" if n % 7 else "" for n, (source, _) in enumerate(sentence_pairs(700, seed=5))]
    common = ["--model", toy_model, "--input", write_lines(tmp_path / "in", lines), "--nbest", 2, "--pop-limit", 20]
    job("translate", *common, "--output", tmp_path / "here", "--nbest-output", tmp_path / "here.nbest")
    facts = job(
        "translate",
        *common,
        "--partitions",
        5,
        "--output",
        tmp_path / "spark.gz",
        "--nbest-output",
        tmp_path / "spark.nbest",
    )
    assert gzip.decompress((tmp_path / "spark.gz").read_bytes()) == (tmp_path / "here").read_bytes()
    assert read_lines(tmp_path / "spark.nbest") == read_lines(tmp_path / "here.nbest")
    assert facts["lines"] == 700
    assert all(
        (f"n{n}" in line.split()) if n % 7 else line == "" for n, line in enumerate(read_lines(tmp_path / "here"))
    )


def test_a_table_filtered_by_a_join_gives_the_same_lists(job, toy_model, tmp_path, caplog):
    caplog.set_level("INFO", "foldwise")
    text = write_lines(tmp_path / "in", ["le chat noir voit Zoé .", "", "un pont"])
    for name, flags in {"whole": [], "filtered": ["--partitions", 2, "--max-table-mb", 0]}.items():
        outputs = ["--output", tmp_path / "out", "--nbest", 5, "--nbest-output", tmp_path / name]
        job("translate", "--model", toy_model, "--input", text, *outputs, *flags)
    assert read_lines(tmp_path / "filtered") == read_lines(tmp_path / "whole")
    needed, total = re.search(r"needs (\d+) of ([\d,]+) phrase pairs", caplog.text).groups()
    assert 10 * int(needed) < int(total.replace(",", ""))


def test_nbest_lists_are_in_moses_format(job, toy_model, tmp_path):
    text = write_lines(tmp_path / "in", ["", "le chat noir |||"])
    job(
        "translate",
        "--model",
        toy_model,
        "--input",
        text,
        "--output",
        tmp_path / "out",
        "--nbest",
        3,
        "--nbest-output",
        tmp_path / "nbest",
    )
    rows = [line.split(" ||| ") for line in read_lines(tmp_path / "nbest")]
    assert [(row[0], len(row)) for row in rows] == [("0", 5)] + [("1", 5)] * 3
    assert rows[1][1] == "the black cat &#124;&#124;&#124;" and rows[1][2].startswith(
        "WordPenalty0= -4 PhrasePenalty0= "
    )
    assert rows[1][4].endswith(" 3=3")
    assert float(rows[1][3]) >= float(rows[2][3]) >= float(rows[3][3])


def test_a_moved_model_translates_a_pipe_without_java(toy_model, tmp_path):
    moved = shutil.copytree(toy_model, tmp_path / "moved model")
    environment = os.environ | {"PATH": "", "JAVA_HOME": str(tmp_path)}
    result = command("translate", "--model", moved, input="le chat\n\nun\x0cx pont", env=environment)
    assert (result.returncode, result.stdout) == (0, "the cat\n\nun\x0cx bridge\n")
    code = "import sys, foldwise; print(foldwise.Translator.load(sys.argv[1]).translate(['le chat']), 'pyspark' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code, moved], env=environment, text=True)
        == "['the cat'] False\n"
    )


def test_an_empty_input_gives_an_empty_output(job, toy_model, tmp_path):
    assert (
        job(
            "translate", "--model", toy_model, "--input", write_lines(tmp_path / "in", []), "--output", tmp_path / "out"
        )["lines"]
        == 0
    )
    assert (tmp_path / "out").read_bytes() == b""


def test_lookup(job, toy_model):
    assert job("lookup", "--model", toy_model, "cherche")["translations"][0]["target"] == "looks for"
    assert job("lookup", "--model", toy_model, "nothing known")["translations"] == []
    result = command("lookup", "--model", toy_model, "chat", "noir", "--json")
    assert json.loads(result.stdout)["translations"][0]["target"] == "black cat"


def test_the_review_is_the_same_here_and_on_spark(job, natural_model, tmp_path):
    text = write_lines(tmp_path / "in", ["The dog sees %d", "", "Quokkas nibble figs"])
    common = ["--model", natural_model, "--input", text, "--output", tmp_path / "out", "--min-confidence", 0.99]
    for name, flags in {"here.tsv": [], "spark.tsv": ["--partitions", 2]}.items():
        facts = job("translate", *common, "--review", tmp_path / name, *flags)
        assert (facts["withheld"], facts["origins"]["untranslated"]) == (1, 0)
        assert read_lines(tmp_path / "out") == ["Le chien voit %d", "", "Quokkas nibble figs"]
    assert read_lines(tmp_path / "here.tsv") == read_lines(tmp_path / "spark.tsv")
    assert [row.split("\t")[-2:] for row in read_lines(tmp_path / "here.tsv")[1:]] == [["yes", "3"], ["", "1"]]
