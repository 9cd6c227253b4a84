"""What the server does for its page: /explain, the advice on files, and the downloads."""

import dataclasses

import pytest
import requests

from foldwise import Translator
from foldwise.serving.downloads import Download, without_flags
from foldwise.serving.insight import explain
from foldwise.serving.phrases import Alternatives, phrases_of
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.segments.rendering import write_out
from foldwise.translation.segments.searching import Candidate
from foldwise.translation.segments.sentence import sentences_in
from foldwise.translation.segments.words import AppliedPhrase
from tests.samples import natural_pairs

STORED_SOURCE, STORED_TARGET = natural_pairs()[0]


@pytest.fixture
def translator(natural_model):
    return Translator.load(natural_model)


def sentences_of(translator, text):
    return explain(translator._engine, text, translator._corrections)["sentences"]


@pytest.mark.parametrize(
    ("source", "target", "text"),
    [
        ("en", "fr", "Zoe sees a <b>green</b> garden. The _dog sees a quokka!\n"),
        ("en", "fr", "  "),
        ("en", "fr", "%s"),
        ("en", "fr", "The cat. " * 3 + "12"),
        ("en", "fr", "THE GREEN DOG"),
        ("en", "fr", "a (slow) 'cat'"),
        ("en", "fr", "\n* The cat\n\n* 12\n\tThe dog  "),
        ("fr", "en", "le chat vert\n\nun chien\n"),
    ],
)
def test_the_sentences_add_up_to_the_translation(server, source, target, text):
    answer = server.post("explain", q=text, source=source, target=target).json()
    whole = "".join(sentence["before"] + sentence["text"] for sentence in answer["sentences"]) + answer["after"]
    assert whole == server.translate(text, source=source, target=target)
    for sentence in answer["sentences"]:
        assert "".join(piece["text"] for piece in sentence["pieces"]) == sentence["text"]


def test_terms_and_unsure_words(server):
    (sentence,) = server.post("explain", q="Zoe sees a garden of quokkas").json()["sentences"]
    phrases = [piece for piece in sentence["pieces"] if "origin" in piece]
    terms = [(phrase["text"], phrase["source"]) for phrase in phrases if phrase["origin"] == "glossary"]
    assert terms == [("potager", "garden")]
    assert [word for phrase in phrases for word in phrase["unsure"]] == ["Zoe", "of", "quokkas"]


def test_each_sentence_has_its_origin(translator):
    translator.learn("Good night.", "Bonne nuit.")
    text = f"{STORED_SOURCE} Good night. Zoe eats ripe figs daily.\n{STORED_SOURCE.upper()}\n12"
    sentences = sentences_of(translator, text)
    assert [sentence["origin"] for sentence in sentences] == ["memory", "correction", "model", "near match", "copied"]
    assert [sentence.get("corrected") for sentence in sentences] == [None, "Good night.", None, None, None]
    assert sentences[3]["match"] == {"percent": 99, "source": STORED_SOURCE, "target": STORED_TARGET}
    assert sentences[3]["pieces"] == [{"text": STORED_TARGET.upper()}]


def test_an_untranslated_sentence_leaves_the_others_translated(translator, monkeypatch):
    monkeypatch.setattr("foldwise.translation.segments.engine.write_out", lambda *_: "Sans rien")
    sentences = sentences_of(translator, f"Zoe eats %s figs. {STORED_SOURCE}")
    shown = [(sentence["origin"], sentence["text"]) for sentence in sentences]
    assert shown == [("untranslated", "Zoe eats %s figs."), ("memory", STORED_TARGET)]


@pytest.mark.parametrize(
    ("source", "word", "marked"),
    [
        ("A knot, not a boat, is not green", "not", "A knot, not a boat, is [not] green"),
        ('<a title="not">It</a> is <b>n&ot</b> a boat', "not", '<a title="not">It</a> is <b>[n&ot]</b> a boat'),
        ("THE DOG IS NOT GREEN", "not", "THE DOG IS [NOT] GREEN"),
        ("%s sees a cafe\u0301 boat", "café", "%s sees a [cafe\u0301] boat"),
    ],
)
def test_a_word_that_was_left_out_is_marked_where_it_stands(translator, monkeypatch, source, word, marked):
    translate = translator._engine.sentences

    def omitting(sentences, *rest):
        (result,) = translate(sentences, *rest)
        last = max(number for number, token in enumerate(sentences[0].tokens) if token.lower() == word)
        return [result._replace(origin="model", confidence=0.129, doubts=("why",), omitted=(last,))]

    monkeypatch.setattr(translator._engine, "sentences", omitting)
    (sentence,) = sentences_of(translator, source)
    pieces = [f"[{piece['text']}]" if piece.get("omitted") else piece["text"] for piece in sentence["source_pieces"]]
    assert ("".join(pieces), sentence["confidence"], sentence["doubts"]) == (marked, 0.12, ["why"])


def test_a_correction_is_named_as_it_was_stored(translator):
    translator.learn("Good night", "Bonne nuit")
    translator.learn("One cat. Two dogs.", "Un chat et deux chiens.")
    (tagged,) = sentences_of(translator, "<b>Good night</b>")
    (paragraph,) = sentences_of(translator, "One cat. Two dogs.")
    assert (tagged["text"], tagged["corrected"]) == ("<b>Bonne nuit</b>", "Good night")
    assert (paragraph["text"], paragraph["corrected"]) == ("Un chat et deux chiens.", "One cat. Two dogs.")


def alternatives_of(translator, source, best, others, subwords=None):
    """Each phrase's words, and its alternatives' sentences. A translation is given as a phrase for each source word."""
    engine = translator._engine
    codec = engine.codec()
    (sentence,) = sentences_in(engine.parts(source, codec, "line"))
    codec.rules = dataclasses.replace(codec.rules, subword_sides=subwords) if subwords else codec.rules

    def steps(phrases):
        return [
            AppliedPhrase(at, at + 1, phrase.split(" "), [1] * len(phrase.split(" ")))
            for at, phrase in enumerate(phrases)
        ]

    text = write_out(sentence, steps(best), codec)
    nbest = [Candidate(steps(other), 0.0) for other in others]
    alternatives = Alternatives(sentence, text, Candidate(steps(best), 0.0), nbest, Decoder(engine.model), codec)
    return {
        " ".join(word.text for word in phrase.words): [
            alternative["sentence"] for alternative in alternatives.of(phrase, 0, len(text))
        ]
        for phrase in phrases_of(sentence, steps(best), codec)
    }


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("_Dog sees.", "_Grand loup voit."),
        ("Dog &sees.", "Grand loup &voit."),
        ("<b>Dog</b> sees.", "<b>Grand loup</b> voit."),
        ("dog sees.", "grand loup voit."),
    ],
)
def test_an_alternative_keeps_the_key_the_capital_and_the_tags(translator, source, expected):
    found = alternatives_of(translator, source, ["chien", "voit", "."], [["grand loup", "voit", "."]])
    assert found["chien"][0] == expected


def test_an_alternative_has_its_spaces_and_adds_no_stop(translator):
    others = [["chien", "voit", "bien ."], ["chien", "voit .", "."], ["chien", "voit %s", "."]]
    found = alternatives_of(translator, "Dog sees.", ["chien", "voit", "."], others)
    assert found["."][0] == "Chien voit bien."
    assert not {"Chien voit..", "Chien voit %s."} & set(found["voit"])


def test_an_alternative_leaves_no_stray_comma_hyphen_or_doubled_word(translator):
    others = [[phrase, "voit"] for phrase in (", loup", "loup ,", "-loup", "loup-", "loup voit", "loup-garou")]
    found = alternatives_of(translator, "Dog sees", ["chien", "voit"], others)
    assert found["chien"] == ["Loup-garou voit"]


def test_an_alternative_is_made_of_whole_words(translator):
    others = [["lou \tp", "\tteau", "voit"], ["chien", "\tne", "\tvoit"], ["chien", "\tne", "re \tgarde"]]
    found = alternatives_of(translator, "Green dog sees", ["chien", "\tne", "voit"], others, "target")
    assert found == {"chienne": ["Loupteau voit"], "voit": ["Chienne regarde"]}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("a.txt is JSON. Give --format text to go on.", "a.txt is JSON.\nCorrect it, or save it"),
        ("a.txt is JSON: give `--format text` to go on.", "a.txt is JSON.\nCorrect it, or save it"),
        ("a.po is for zh_TW.\nGive --some-flag.", "a.po is for zh_TW.\nCheck the file"),
        ("The columns are '--id', 'en'.\nName one with --column.", "The columns are '--id', 'en'.\nName one of"),
        ("a.po, line 3: a quote is missing. Add it.", "a.po, line 3: a quote is missing. Add it."),
    ],
)
def test_advice_keeps_the_cause_and_names_no_flag(message, expected):
    assert without_flags(message).startswith(expected)


@pytest.mark.parametrize(
    ("name", "language", "expected"),
    [
        ("app.po", "pt-BR", "app.pt-BR.po"),
        ("app.de.po", "de", "app.de.po"),
        ("app.po", "", "app.po"),
        ("app.po", "de/x", "app.po"),
    ],
)
def test_the_name_of_a_download(tmp_path, name, language, expected):
    assert Download(tmp_path, name, 0, 0).name_in(language) == expected


def test_an_expired_link_gives_people_a_page_and_programs_json(server):
    url = f"{server.url}/download_file/gone.txt"
    for_people = requests.get(url, headers={"Accept": "text/html,*/*;q=0.8"})
    for_programs = requests.get(url)
    assert (for_people.status_code, for_programs.status_code) == (404, 404)
    assert for_people.headers["content-type"].startswith("text/html")
    assert for_programs.json() == {"error": "There is no such file, or it has expired"}
