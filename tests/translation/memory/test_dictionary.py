"""Training with a dictionary, and translating with the model that keeps it."""

import json

import pytest

from foldwise import Translator
from foldwise.errors import InputError
from foldwise.formats.tables.corrections import Journal
from foldwise.translation.model.folder import open_model
from tests.samples import natural_pairs, write_corpus, write_lines

TABLE = [
    "fr\ten",
    "cuillère (pl. cuillères)\tspoon",
    "panier; corbeille\tbasket",
    "boulanger\tbaker",
    "remuer\tto stir",
    "toutou\tdog",
    "mascotte\tdog cat",
    "le toutou\tthe dog",
    "louche (f.\tladle",
]
BACKWARDS = ["Chien\tDog", "Chat\tCat", "Bateau\tBoat", "Fourchette\tFork"]  # with no header to say so
LANGUAGES = ["--source-lang", "en", "--target-lang", "fr"]
CORRECTION = ("The cat sees the dog.", "Minou voit Médor.")


@pytest.fixture(scope="module")
def model(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dictionary")
    Journal(folder / "corrections", "en", "fr").add(*CORRECTION)
    pairs = natural_pairs()[:400] + [(CORRECTION[0], "Le chat voit le chien.")] * 3
    corpus = [*write_corpus(folder, pairs), "--corpus", folder / "corrections"]
    files = [write_lines(folder / "table.tsv", TABLE), write_lines(folder / "backwards.tsv", BACKWARDS)]
    flags = [*LANGUAGES, "--extras", "counts", "--no-deduplicate", "--hold-out", 0]
    job("train", *corpus, *flags, "--dictionary", *files, "--model", folder / "model")
    return folder / "model"


def test_the_model_keeps_what_its_corpus_lacks(model):
    assert open_model(model).dictionary.tobytes().decode().split("\n") == [
        "spoon\tcuillère",
        "basket\tpanier",
        "basket\tcorbeille",
        "baker\tboulanger",
        "stir\tremuer",
        "to stir\tremuer",
        "dog cat\tmascotte",
        "fork\tfourchette",
    ]
    manifest = json.loads((model / "manifest.json").read_text())
    assert manifest["counts"]["dictionary_words"] == 7
    assert [file["role"] for file in manifest["inputs"]].count("dictionary") == 2
    assert "dictionary.npy" in manifest["files"]


def test_its_words_are_used_and_the_others_left_to_the_model(model):
    texts = ["Zoe sees the <b>spoon</b>", "Fork.", "Baker sees Baker.", "Zoe sees the dog", "Zoe sees the basket"]
    *segments, basket = Translator.load(model).segments(texts)
    assert [segment.text for segment in segments] == [
        "Zoe voit le <b>cuillère</b>",
        "Fourchette.",
        "Boulanger voit Baker.",
        "Zoe voit le chien",
    ]
    assert basket.text in ("Zoe voit le panier", "Zoe voit le corbeille")
    assert basket.terms == 0


def test_a_glossary_and_a_fuzzy_match_win_over_it(model, tmp_path):
    glossary = write_lines(tmp_path / "terms.tsv", ["en\tfr", "basket\tzzz; bateau"])
    memory = write_lines(tmp_path / "memory.tsv", ["en\tfr", "The dog sees the spoon.\tLe chien voit le couvert."])
    translator = Translator.load(model, glossary=[glossary], memory=[memory])
    assert translator.translate(["Zoe sees the basket", "The cat sees the spoon."]) == [
        "Zoe voit le bateau",
        "Le chat voit le couvert.",
    ]


def test_a_correction_in_the_corpus_beats_three_old_copies(model):
    assert Translator.load(model).translate([CORRECTION[0]]) == [CORRECTION[1]]


def test_a_dictionary_of_other_languages_stops_the_training(job, tmp_path):
    table = write_lines(tmp_path / "words.tsv", ["en\tde", "spoon\tLöffel"])
    corpus = write_corpus(tmp_path, natural_pairs()[:20])
    with pytest.raises(InputError, match=r"words\.tsv, line 1: cannot find en and fr.*\nIn its first row"):
        job("train", *corpus, *LANGUAGES, "--dictionary", table, "--model", tmp_path / "model")


@pytest.mark.slow
def test_retraining_takes_up_a_changed_dictionary(job, tmp_path):
    pairs = natural_pairs()
    _, held_out_source, _, held_out_target = write_corpus(tmp_path, pairs[400:420], "test")
    flags = [*write_corpus(tmp_path, pairs[:400]), *LANGUAGES, "--extras", "counts", "--hold-out", 0, "--incremental"]
    flags += ["--heldout-source", held_out_source, "--heldout-target", held_out_target, "--store", tmp_path / "store"]
    for translation, training in (("cuillère", "full"), ("louche", "incremental")):
        table = write_lines(tmp_path / "words.tsv", ["en\tfr", f"spoon\t{translation}"])
        assert job("retrain", *flags, "--dictionary", table)["training"] == training
        assert Translator.load(tmp_path / "store").translate(["Zoe sees the spoon"]) == [f"Zoe voit le {translation}"]
