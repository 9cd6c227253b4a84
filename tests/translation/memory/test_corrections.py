import random
import shutil

import pytest

from foldwise import InputError, Translator
from foldwise.formats.corrections import MARKER
from tests.samples import STORED, natural_pairs, write_corpus


@pytest.fixture
def translator(natural_model, tmp_path):
    return Translator.load(natural_model, corrections=tmp_path / "kept")


def test_new_words_and_phrases_reach_other_sentences(translator):
    texts = ["The green quokka follows a boat.", "Zoe leaves this fire engine!", "The _quokka sees %s"]
    before = translator.translate(texts)
    translator.learn(
        "A quokka sees the cat. Zoe sees a fire engine.", "Un wallaby voit le chat. Zoe voit un camion rouge."
    )
    assert translator.translate([*texts, "Zoe sees a fire engine."]) == [
        "Le wallaby vert suit un bateau.",
        "Zoe quitte ce camion rouge !",
        "Le _wallaby voit %s",
        "Zoe voit un camion rouge.",
    ]
    assert translator.forget("Zoe sees a fire engine.") and translator.translate(texts) == before


def test_the_newest_wins_even_over_the_memory(translator, natural_model, tmp_path):
    source, stored = natural_pairs()[0]
    for target in ("Un.", "Deux.", "Un.", "Trois."):
        translator.learn(source, target)
    for expected in ("Trois.", "Un.", "Deux.", stored):
        assert (
            translator.translate([source])
            == Translator.load(natural_model, corrections=tmp_path / "kept").translate([source])
            == [expected]
        )
        assert translator.forget(source) == (expected != stored)


def test_a_batch_changes_no_translation_and_features_add_up(translator):
    rng, pairs = random.Random(0), natural_pairs()
    for source, target in rng.sample(pairs, 30):
        translator.learn(source.replace("dog", "hound").replace("cat", "puss"), target.replace("chien", "toutou"))
    texts = [source.replace("dog", "hound").replace(" a ", " a slow ") for source, _ in rng.sample(pairs, 60)]
    assert translator.segments(texts) == [translator.segments([text])[0] for text in texts]
    weights, (best, *_) = translator._engine.model.weights, translator.nbest(["Zoe sees the hound"], 3)[0]
    total = sum(weight * value for name, own in best.features.items() for weight, value in zip(weights[name], own))
    assert best.features["Examples0"][1] > 0 and total == pytest.approx(best.score, abs=1e-3)


def test_a_line_that_was_cut_short_is_ignored_but_damage_is_not(translator, natural_model, tmp_path):
    translator.learn("one\n", "un\u2028\n")
    with (path := tmp_path / "kept/en_fr.jsonl").open("ab") as file:
        file.write('{"source": "two", "target": "dé'.encode()[:-1])
    Translator.load(natural_model, corrections=path.parent).learn("three", "trois")
    assert Translator.load(natural_model, corrections=path.parent).translate(["one\n", "two", "three"]) == [
        "un\u2028\n",
        "two",
        "trois",
    ]
    path.write_bytes(b"x" + path.read_bytes())
    with pytest.raises(InputError, match=r"en_fr\.jsonl, line 1"):
        Translator.load(natural_model, corrections=path.parent)
    (path.parent / MARKER).write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer"):
        Translator.load(natural_model, corrections=path.parent)


def test_the_folder_is_a_corpus(job, translator, tmp_path):
    for source, target in [("A quokka", "Un rat"), ("A quokka", "Un wallaby"), ("A yak", "Un yack")]:
        translator.learn(source, target)
    translator.forget("A yak")
    shutil.copy(tmp_path / "kept/en_fr.jsonl", tmp_path / "kept/en_de.jsonl")
    flags = [*write_corpus(tmp_path, natural_pairs()[:20]), "--source-lang", "en", "--target-lang", "fr"]
    facts = job("prepare", *flags, "--corpus", tmp_path / "kept", "--output", tmp_path / "prepared")
    assert (facts["pairs_kept"], facts["dropped"]) == (21, {"corrected again": 1})


def test_a_model_without_an_aligner_learns_too():
    translator = Translator.load(STORED / "model-1")
    translator.learn("un zèbre noir voit le chat .", "a black zebra sees the cat .")
    assert translator.translate(["le zèbre quitte un pont ."]) == ["the zebra leaves a bridge ."]
