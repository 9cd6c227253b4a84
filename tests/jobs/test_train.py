import hashlib
import json

import pytest

from foldwise import InputError, Translator
from foldwise.translation.lm.packing import unpacked
from foldwise.translation.model.folder import open_model
from tests.samples import sentence_pairs, write_corpus, write_lines
from tests.text.test_tokenizer import ORDINARY, VERBATIMS

UNSEEN = [pair for pair in sentence_pairs(30, seed=99) if pair not in sentence_pairs(400)]


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def test_the_model_translates_unseen_sentences(toy_model):
    assert Translator.load(toy_model).translate([source for source, _ in UNSEEN]) == [target for _, target in UNSEEN]


def test_the_manifest_says_how_the_model_was_made(toy_model):
    found = manifest(toy_model)
    assert (found["format_version"], found["settings"]["estimator"], found["counts"]["pairs_kept"]) == (3, "cvem", 400)
    assert found["inputs"][0]["sha256"] == hashlib.sha256((toy_model.parent / "corpus.src").read_bytes()).hexdigest()
    assert 0 < found["counts"]["phrase_pairs"] < found["counts"]["extracted_pairs"]
    assert found["scores"]["log_likelihood"] == sorted(found["scores"]["log_likelihood"])
    assert {path.suffix for path in toy_model.rglob("*.*")} <= {".npy", ".txt", ".json", ".tsv", ".html", ".parquet"}


def test_the_number_of_partitions_changes_no_byte(job, toy_model, tmp_path):
    job(
        "train",
        *write_corpus(tmp_path, sentence_pairs(400)),
        "--tokenizer",
        "none",
        "--partitions",
        3,
        "--model",
        tmp_path / "m",
    )
    assert manifest(tmp_path / "m")["files"] == manifest(toy_model)["files"]
    assert manifest(tmp_path / "m")["scores"] == manifest(toy_model)["scores"]


def test_raw_text_in_gives_natural_text_out_also_through_prepare(job, tmp_path):
    pairs = [
        (target.capitalize().replace(" .", "!"), source.capitalize().replace(" .", " !"))
        for source, target in sentence_pairs(300)
    ]
    pairs += [("Anne's cat (2) sees Anne!", "Le chat d’Anne (2) voit Anne !"), ("Page 3", "Page trois")] * 3
    corpus = [*write_corpus(tmp_path, pairs), "--source-lang", "en", "--target-lang", "fr"]
    job("train", *corpus, "--extras", "none", "--model", tmp_path / "direct")
    job("prepare", *corpus, "--output", tmp_path / "prepared")
    job("train", "--corpus", tmp_path / "prepared", "--extras", "none", "--model", tmp_path / "prepared-model")
    assert all(
        manifest(tmp_path / "direct")[key] == manifest(tmp_path / "prepared-model")[key] for key in ("files", "text")
    )
    translator = Translator.load(tmp_path / "direct")
    lines = ["The green dog sees a boat!", "a heavy horse", "THE DOG", "Anne's cat (2) sees Anne!", "page 3 (2)"]
    assert translator.translate(lines) == [
        "Le chien vert voit un bateau !",
        "un cheval lourd",
        "LE CHIEN",
        "Le chat d’Anne (2) voit Anne !",
        "page 3 (2)",
    ]
    assert translator.translate([f"The dog sees {word}!" for word in VERBATIMS]) == [
        f"Le chien voit {word} !" for word in VERBATIMS
    ]


def test_awkward_words_are_ordinary_in_training_decoding_and_export(job, tmp_path):
    words = [*ORDINARY, "&lt;", "a\rb", "a\u2028b", "a\xa0b"]
    pairs = list(zip(words, words[1:] + words[:1])) * 3
    corpus = [*write_corpus(tmp_path, pairs), "--alignment", write_lines(tmp_path / "links", ["0-0"] * len(pairs))]
    job("train", *corpus, "--tokenizer", "none", "--estimator", "cvem-pure", "--model", tmp_path / "m")
    job("convert", "--model", tmp_path / "m", "--to-moses", tmp_path / "moses")
    job("convert", "--from-moses", tmp_path / "moses/moses.ini", "--model", tmp_path / "back")
    for name in ("m", "back"):
        assert Translator.load(tmp_path / name).translate(words) == words[1:] + words[:1]


def test_chinese_without_spaces(job, tmp_path):
    words = {"the": "这", "a": "一个", "this": "此", "cat": "猫", "dog": "小狗", "sees": "看见", ".": "。"}
    pairs = [
        (t, "".join(words[w] for w in t.split()))
        for a in ("the", "a", "this")
        for b in ("the", "a")
        for n, m in (("cat", "dog"), ("dog", "cat"), ("dog", "dog"))
        for t in [f"{a} {n} sees {b} {m} ."]
    ]
    job("train", *write_corpus(tmp_path, pairs * 3), "--extras", "none", "--model", tmp_path / "m")
    assert Translator.load(tmp_path / "m").translate(["a cat sees the cat ."]) == ["一个猫看见这猫。"]


def test_one_pair_without_links_still_gives_a_model(job, tmp_path):
    corpus = [*write_corpus(tmp_path, [("un mot", "a word")]), "--alignment", write_lines(tmp_path / "links", [""])]
    assert job("train", *corpus, "--partitions", 2, "--model", tmp_path / "m")["phrase_pairs"] == 0
    assert Translator.load(tmp_path / "m").translate(["un mot", "autre chose"]) == ["a word", "autre chose"]


def test_a_dev_set_tunes_and_further_text_reaches_the_language_model(job, tmp_path):
    corpus, dev = write_corpus(tmp_path, sentence_pairs(60)), write_corpus(tmp_path, UNSEEN, "dev", "dev-")
    more = write_lines(tmp_path / "more", ["a unicorn", "", "a unicorn"])
    facts = job(
        "train",
        *corpus,
        *dev,
        "--lm-text",
        more,
        "--estimator",
        "heuristic",
        "--tune-iterations",
        2,
        "--model",
        tmp_path / "m",
    )
    assert facts["dev_bleu"] in facts["dev_bleu_by_round"] and facts["dev_bleu"] > 80
    assert (facts["extra_target_lines"], facts["phrase_pairs"]) == (2, facts["extracted_pairs"])
    model = open_model(tmp_path / "m")
    assert model.vocabulary.ids["unicorn"] in unpacked(model.language_models[0].ngrams).slots["first_word"]


def test_a_failed_run_leaves_the_earlier_model_whole(job, toy_model, tmp_path):
    before = manifest(toy_model)
    corpus = [*write_corpus(tmp_path, [("a", "b")] * 2), "--model", toy_model]
    for links, message in ((["0-0", "0-5"], "links, line 2"), (["0-0"], "links for 1 pairs, but the corpus has 2")):
        with pytest.raises(InputError, match=message):
            job("train", *corpus, "--alignment", write_lines(tmp_path / "links", links))
    assert manifest(toy_model) == before
    assert not list(toy_model.parent.glob(".*"))
