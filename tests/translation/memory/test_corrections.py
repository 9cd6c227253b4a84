import itertools
import json
import random
import re
import shutil

import pytest

from foldwise import InputError, Translator
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.tables.corrections import MARKER, Journal, read
from foldwise.storage.paths import InputFile
from foldwise.translation.memory.corrections import Corrections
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
    assert translator.forget("Zoe sees a fire engine.")
    assert translator.translate(texts) == ["Le wallaby vert suit un bateau.", before[1], "Le _wallaby voit %s"]
    assert translator.forget("A quokka sees the cat.") and translator.translate(texts) == before


@pytest.mark.parametrize("word", ["toutou", "cheval"])
@pytest.mark.parametrize(
    ("source", "translation", "variant", "expected"),
    [
        ("The dog sees a bridge.", "Le {} voit un pont.", "The dog sees a boat.", "Le {} voit un bateau."),
        ("The black dog", "Le {} noir", "The green dog", "Le {} vert"),
        ("Open the <b>dog</b>:", "Ouvrir le <b>{}</b> :", "Open a <b>dog</b>:", "Ouvrir un <b>{}</b> :"),
    ],
)
def test_one_correction_is_enough_and_stays_with_its_word(translator, word, source, translation, variant, expected):
    """The model has never seen `toutou`, and knows `cheval` only as the translation of another word."""
    control = source.replace("dog", "cat")
    before = translator.translate([control])
    translator.learn(source, translation.format(word))
    assert translator.translate([variant, control]) == [expected.format(word), *before]


def test_forgetting_a_sentence_leaves_the_rest_of_its_paragraph(translator, natural_model, tmp_path):
    sentences = ["The dog waits.", "The cat waits.", "Zoe waits."]
    paragraph = " ".join(sentences)
    translator.learn(paragraph, "Un vieux texte, en une seule phrase.")
    translator.learn(sentences[2], "Zoe patiente.")
    translator.learn(paragraph, "Médor patiente. Minou flâne. Zoe patiente.")
    translator.learn(sentences[0], "Rex patiente.")
    assert translator.forget(sentences[1]) and not translator.forget(sentences[1])
    for reader in (translator, Translator.load(natural_model, corrections=tmp_path / "kept")):
        assert reader.translate([paragraph]) == ["Rex patiente. Le chat patiente. Zoe patiente."]
    path = tmp_path / "kept/en_fr.jsonl"
    records = read(InputFile(str(path), path), ReadingState(FormatSettings(), "en", "fr", "moses"))
    assert {record.source: record.target for record in records if not record.reason} == {
        sentences[0]: "Rex patiente.",
        sentences[2]: "Zoe patiente.",
    }
    assert {tuple(json.loads(line)) for line in path.read_text().splitlines()} == {("source", "target", "time")}
    assert translator.forget(sentences[0]) and translator.translate([sentences[0]]) == ["Médor patiente."]


def test_a_restart_changes_nothing_after_any_learning_and_forgetting(tmp_path):
    rng, languages = random.Random(0), ("en", "fr")
    sentences = ["The dog waits.", "The cat waits.", "Zoe waits."]
    texts = [" ".join(chosen) for count in (1, 2) for chosen in itertools.product(sentences, repeat=count)]
    corrections = Corrections(languages, journal := Journal(tmp_path, *languages))
    for _ in range(200):
        text = rng.choice(texts + 2 * sentences)
        if rng.random() < 0.5:
            corrections.add(text, text.replace("waits", rng.choice(["attend", "patiente"])))
        else:
            others = [sentence for sentence in sentences if sentence not in text]
            before = corrections.exact(others)
            corrections.remove(text)
            assert corrections.exact(others) == before
        assert Corrections(languages, journal).exact(texts) == corrections.exact(texts)


@pytest.mark.parametrize(
    ("source", "translation", "reason"),
    [
        ("Open %s", "Ouvrir", "lacks the placeholder %s"),
        ("Open", "Ouvrir {name}", "adds the placeholder {name}"),
        ("Hi {name}", "Salut {nom}", "lacks the placeholder {name} and adds the placeholder {nom}"),
        ("%s has %d", "%d pour %s", "changes the order"),
        ("A <b>dog</b>", "Un chien", "lacks the tags <b>, </b>"),
        ("A <b>dog</b>", "Un </b>chien<b>", "reverses a pair of tags"),
        ("<i><b>A</b> dog</i>", "<b><i>Un</i> chien</b>", "nests them differently"),
        ('<a href="a">Go</a>', '<a href="b">Va</a>', 'adds the tag <a href="b">'),
        ("A dog", "Un <input autofocus> chien", "adds the tag <input autofocus>"),
        ("A dog", "Un<br>chien", "adds the tag <br>"),
    ],
)
def test_a_correction_that_breaks_its_text_is_refused(translator, tmp_path, source, translation, reason):
    with pytest.raises(InputError, match=re.escape(reason)):
        translator.learn(source, translation)
    assert not translator.forget(source) and not (tmp_path / "kept/en_fr.jsonl").read_text()


@pytest.mark.parametrize(
    ("source", "translation"),
    [
        ("%s has %d", "%2$d pour %1$s"),
        ("open <file>", "ouvrir <nom du fichier>"),
        ("Tom &amp; Zoe!", "Tom et Zoe&nbsp;!"),
        ("50% of it", "50 % de cela"),
        ("<b>A</b> <i>dog</i>", "<i>Chien</i> <b>un</b>"),
        ("less than 2", "< 2"),
    ],
)
def test_what_translators_may_change(translator, source, translation):
    translator.learn(source, translation)
    assert translator.translate([source]) == [translation]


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
