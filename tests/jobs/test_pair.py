import json

import openpyxl
import pytest

from foldwise import InputError
from foldwise.beads.words import stem_key
from foldwise.formats import reading
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.pairing.dictionary import dictionary_of
from foldwise.pairing.reading import unwrapped
from foldwise.storage.paths import InputFile
from foldwise.translation.model.folder import open_model
from tests.beads.made_up import invented_pairs
from tests.benchmarks.pairing import article_pairs, strict_scores
from tests.samples import STORED, read_lines, sentence_pairs, write_corpus, write_lines

AWKWARD = [
    ("=SUM(A1) is 12", "=SUM(A1) vaut 12"),
    ('"Tom & <Jerry>", 1940 \\n', '"Tom & <Jerry>", en 1940 \\n'),
    ("- a list of 7", "- une liste de 7"),
    ("- a list of 7", "- une liste de 7"),
]
LANGUAGES = ["--source-lang", "en", "--target-lang", "fr"]


def pairs_in(path):
    return [(row["source"], row["target"]) for row in map(json.loads, read_lines(path))]


@pytest.mark.parametrize("suffix", ["jsonl", "jsonl.gz", "tsv", "csv", "xlsx", "parquet", "tmx", "xlf", "po"])
def test_each_format_is_read_back(job, tmp_path, suffix):
    output = tmp_path / f"pairs.{suffix}"
    job("pair", *write_corpus(tmp_path, AWKWARD), *LANGUAGES, "--sentence-per-line", "--output", output)
    (batch,) = reading.read(InputFile(output.name, output), ReadingState(FormatSettings(), None, None, None))
    sources, targets = ([str(text) for text in batch[side]] for side in ("source", "target"))
    assert list(zip(sources, targets)) == AWKWARD
    if suffix == "xlsx":
        assert openpyxl.load_workbook(output).active["A2"].data_type == "s"
    if suffix in ("tsv", "csv"):
        assert read_lines(output)[1].startswith("'=")


def test_two_formats_lose_their_markup(job, tmp_path):
    page = "<h1>Everest</h1><p>It is <b>8848</b> m high. Ask <a href='x'>Tenzing</a> &amp; Hillary.<img src='y'></p>"
    source = write_lines(tmp_path / "a.html", [page + "<script>var x;</script>"])
    target = write_lines(tmp_path / "a.md", ["# Everest", "", "Il fait **8848** m. Voyez [Tenzing](x)", "et Hillary."])
    job("pair", "--source", source, "--target", target, "--output", tmp_path / "out")
    assert pairs_in(tmp_path / "out") == [
        ("Everest", "Everest"),
        ("It is 8848 m high.", "Il fait 8848 m."),
        ("Ask Tenzing & Hillary.", "Voyez Tenzing et Hillary."),
    ]


def test_folders_share_a_lexicon_on_any_number_of_blocks(job, tmp_path):
    expected = []
    for side in ("a", "b"):
        (tmp_path / side / "part").mkdir(parents=True)
        (tmp_path / side / "logo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    for number in range(40):
        pairs = invented_pairs(12, seed=number)
        write_lines(tmp_path / f"a/part/{number:02}.txt", [" ".join(source for source, _ in pairs)])
        del pairs[4:7]
        write_lines(tmp_path / f"b/part/{number:02}.html", (f"<p>{target}</p>" for _, target in pairs))
        expected += pairs
    alone = write_lines(tmp_path / "a/alone.txt", ["Nobody translated this."])
    folders = ["--source", tmp_path / "a", "--target", tmp_path / "b"]
    facts = job("pair", *folders, "--output", tmp_path / "here")
    assert facts["files_without_partner"] == [str(alone)] and facts["documents"] == 40
    assert facts["unpaired_source"] == pytest.approx(120, abs=10) and facts["unpaired_target"] == 0
    assert strict_scores(tmp_path / "here", expected)["f1"] > 0.95
    job("pair", *folders, "--partitions", 3, "--output", tmp_path / "spread")
    assert read_lines(tmp_path / "spread") == read_lines(tmp_path / "here")


def test_keyed_strings_are_paired_by_key(job, tmp_path):
    source = write_lines(tmp_path / "en.json", ['{"a": "Open", "b": "Close", "c": "Quit"}'])
    target = write_lines(tmp_path / "fr.json", ['{"b": "Fermer", "a": "Ouvrir"}'])
    facts = job("pair", "--source", source, "--target", target, "--output", tmp_path / "out")
    assert pairs_in(tmp_path / "out") == [("Open", "Ouvrir"), ("Close", "Fermer")] and facts["unpaired_source"] == 1


def test_wrapped_lines_are_joined_and_others_are_not():
    wrapped = ["A title", "", "The first ascent was made by Edmund", "Hillary and Tenzing Norgay in the", "spring."]
    assert unwrapped(wrapped) == ["A title", " ".join(wrapped[2:])]
    for lines in (["Open the file", "Close the file"], ["A title", "It was made in 1953.", "It was very cold."]):
        assert unwrapped(lines) == lines


def test_a_model_gives_its_words(job, tmp_path):
    lexicon = dictionary_of(open_model(STORED / "model-3"), ["Le chat voit un pont"])
    assert (stem_key("chat"), stem_key("cat")) in zip(lexicon.source.tolist(), lexicon.target.tolist())
    pairs = sentence_pairs(20)
    flags = [*write_corpus(tmp_path, pairs), "--sentence-per-line", "--model", STORED / "model-3"]
    job("pair", *flags, "--output", tmp_path / "out")
    assert pairs_in(tmp_path / "out") == pairs


def test_bad_input_is_refused_and_leaves_the_output(job, tmp_path):
    _, source, _, target = write_corpus(tmp_path, AWKWARD)
    output = write_lines(tmp_path / "out.tsv", ["earlier"])
    empty, damaged = write_lines(tmp_path / "empty.txt", []), write_lines(tmp_path / "damaged.docx", ["no archive"])
    for message, flags in {
        "--source names 2": ["--target", target, "--source", source, source],
        "could be paired": ["--target", empty],
        "damaged.docx": ["--target", damaged, "--partitions", 1],
        "End its name": ["--target", target, "--output", tmp_path / "out.docx"],
        "Give --source-lang": ["--target", target, "--output", tmp_path / "out.tmx"],
    }.items():
        with pytest.raises(InputError, match=message):
            job("pair", *([] if "--source" in flags else ["--source", source]), "--output", output, *flags)
    assert read_lines(output) == ["earlier"]


def test_the_article_that_people_paired(job, data, tmp_path):
    folder = data / "data/text-berg"
    flags = ["--source", folder / "dev.de", "--target", folder / "dev.fr", "--sentence-per-line"]
    job("pair", *flags, "--output", tmp_path / "out")
    assert strict_scores(tmp_path / "out", article_pairs(folder))["f1"] > 0.87
