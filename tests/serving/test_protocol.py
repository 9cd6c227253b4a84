"""The answers that LibreTranslate 1.9 gives, as its source has them, and its real clients."""

import json
import socket
from html.parser import HTMLParser
from urllib.parse import urlsplit

import polib
import pytest
import requests
from deep_translator import LibreTranslator
from libretranslatepy import LibreTranslateAPI

from foldwise.formats.tables.corrections import Journal
from tests.servers import serving

GREEN, VERT = "The green dog sees Zoe.", "Le chien vert voit Zoe."


def test_facts(server):
    assert requests.get(f"{server.url}/health").json()["status"] == "ok"
    assert requests.get(f"{server.url}/languages").json() == [
        {"code": "en", "name": "English", "targets": ["fr"]},
        {"code": "fr", "name": "French", "targets": ["en"]},
    ]
    settings = requests.get(f"{server.url}/frontend/settings").json()
    assert (settings["suggestions"], settings["keyRequired"], settings["language"]["target"]["code"]) == (
        True,
        False,
        "fr",
    )


@pytest.mark.parametrize("way", ["json", "data", "params", "files"])
def test_every_way_of_sending(server, way):
    fields = {"q": GREEN + "\n" + GREEN, "source": "en-US", "target": "FR", "api_key": ""}
    sent = {name: (None, own) for name, own in fields.items()} if way == "files" else fields
    assert requests.post(f"{server.url}/translate", **{way: sent}).json() == {"translatedText": f"{VERT}\n{VERT}"}


def raw_post(server, query=b"", body=b"", kind=b"application/x-www-form-urlencoded"):
    """As curl sends it, with no byte encoded."""
    head = b"POST /translate?source=fr&target=fr%b HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n" % query
    with socket.create_connection(("127.0.0.1", urlsplit(server.url).port)) as connection:
        connection.sendall(head + b"Content-Type: %b\r\nContent-Length: %d\r\n\r\n%b" % (kind, len(body), body))
        with connection.makefile("rb") as stream:
            return json.loads(stream.read().partition(b"\r\n\r\n")[2])


def ways_to_send(value):
    encoded = b"".join(b"%%%02x" % byte for byte in value)
    part = b'--x\r\nContent-Disposition: form-data; name="q"\r\n\r\n%b\r\n--x--\r\n' % value
    return [
        {"body": b"q=" + value},
        {"body": b"q=" + encoded},
        {"query": b"&q=" + value},
        {"query": b"&q=" + encoded},
        {"body": part, "kind": b"multipart/form-data; boundary=x"},
        {"body": b'{"q": "%b"}' % value, "kind": b"application/json"},
    ]


def test_text_is_utf8_however_it_is_sent(server):
    for way in ways_to_send("gelöscht—à削除🙂".encode()):
        assert raw_post(server, **way) == {"translatedText": "gelöscht—à削除🙂"}
    for way in ways_to_send("gelöscht".encode("latin-1")):
        assert "not valid UTF-8" in raw_post(server, **way)["error"]
    declared = b"application/x-www-form-urlencoded; charset=ISO-8859-1"
    for body in (b"q=gel%F6scht", b"q=gel%C3%B6scht"):
        assert raw_post(server, body=body, kind=declared) == {"translatedText": "gelöscht"}


def elements(fragment):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, [name for name, _ in attributes]))
    parser.feed(fragment + "<hr>")
    return found


def test_no_stored_correction_adds_an_element(natural_model, tmp_path):
    corrections = {
        "if 1 < 2 stop": "si <img/src=x> stop",
        "if 1 < 3 stop": "si <img src=x onerror=f() ",
        "if 1 < 4 stop": "si <script async> stop",
        "if 1 < 5 stop": "si <!-- stop",
        "open <file>": "ouvrir <script>",
        "The cat waits. A yak < a dog.": "Le chat attend. Un <img/src=x> chien.",
        "quokka": "<input autofocus>",
        "<textarea><img src=x></textarea> a dog": "<textarea></textarea><img src=x> un chien",
        "<script>f()</script> a cat": "<script>evil()</script> un chat",
        "the title": 'le titre" onclick="f()',
        "A <b>slow</b> boat < 3": "Un bateau <b>mou</b> < 3",
    }
    journal = Journal(tmp_path, "en", "fr")
    for correction in corrections.items():
        journal.add(*correction)
    fragments = [*corrections, "A yak < a dog.", "The quokka sees a cat.", '<a title="the title">a dog</a>']
    fragments += [f"<p>{fragment}</p>" for fragment in fragments]
    with serving("--model", natural_model, "--corrections", tmp_path) as server:
        found = dict(zip(fragments, server.translate(fragments, format="html"), strict=True))
    for fragment, translation in found.items():
        assert elements(translation) == elements(fragment) and "evil" not in translation
    assert found["if 1 < 2 stop"] == "si &lt;img/src=x&gt; stop"
    assert found["A <b>slow</b> boat < 3"] == "Un bateau <b>mou</b> &lt; 3"


def test_lists_detection_and_alternatives(server):
    answer = server.post("translate", q=[GREEN, "", " "], source="auto", alternatives=2).json()
    assert (
        answer["translatedText"] == [VERT, "", " "]
        and [own["language"] for own in answer["detectedLanguage"]] == ["en"] * 3
    )
    assert [len(set(own) - {VERT}) for own in answer["alternatives"]] == [2, 0, 0]
    assert (
        server.translate("le chat voit un pont .\nle chat", source="auto", target="en")
        == "the cat sees a bridge .\nthe cat"
    )
    assert server.translate(VERT, source="auto") == server.translate(VERT, source="fr") == VERT
    assert server.post("detect", q="12 + 3").json()[0]["confidence"] == 0


def test_unclosed_tags_are_read_as_a_browser_reads_them(server):
    assert server.translate("<b>" * 300 + "the dog", format="html") == "<b>" * 300 + "le chien"


def test_html_stays_html_and_text_stays_text(server):
    page = '<p title="the dog">The <b>green</b> dog sees &lt;i&gt;.</p><script>the dog</script>'
    expected = '<p title="le chien">Le chien <b>vert</b> voit &lt;i&gt;.</p><script>the dog</script>'
    assert server.translate([page, "the garden"], format="html") == [expected, "le potager"]
    for source, correction in (
        ("A slow boat", "<img src=x onerror=alert(1) "),
        ("A <b>slow</b> boat", "<b>A</b><script>"),
    ):
        server.post("suggest", q=source, s=correction)
        assert not any(tag in server.translate(source, format="html") for tag in ("<img", "<script"))
        server.post("forget", q=source)


@pytest.mark.parametrize(
    ("path", "fields", "status", "message"),
    [
        ("translate", {}, 400, "missing q parameter"),
        ("translate", {"q": []}, 400, "missing q parameter"),
        ("translate", {"q": "a", "source": ""}, 400, "missing source parameter"),
        ("translate", {"q": "a", "target": "xx"}, 400, "xx is not supported"),
        ("translate", {"q": "a", "format": "pdf"}, 400, "pdf format is not supported"),
        ("translate", {"q": "a", "alternatives": "x"}, 400, "not a number"),
        ("translate", {"q": "a", "alternatives": 99}, 400, "must be <= 20"),
        ("translate", {"q": [["a"]]}, 400, "not text"),
        ("translate", {"q": "\ud800"}, 400, "surrogate"),
        ("translate", {"q": "a" * 10_001}, 413, "text limit (10000)"),
        ("translate", {"q": ["a"] * 501}, 413, "batch limit (500)"),
        ("translate", {"q": ["a" * 9000] * 400}, 413, "limit of 1 MB"),
        ("suggest", {"q": "a"}, 400, "missing s parameter"),
        ("suggest", {"q": "a", "s": " "}, 400, "blank"),
        ("suggest", {"q": "Open %s", "s": "Ouvrir"}, 400, "lacks the placeholder %s"),
        ("suggest", {"q": "if 1 < 2 stop", "s": "si <img/src=x> stop"}, 400, "adds the tag <img/src=x>"),
        ("forget", {"q": "never corrected"}, 404, "no correction"),
        ("translate_file", {}, 400, "missing file parameter"),
        ("nothing", {}, 404, "Not Found"),
        ("languages", {}, 405, "Method Not Allowed"),
    ],
)
def test_errors(server, path, fields, status, message):
    answer = server.post(path, **fields)
    assert answer.status_code == status and message in answer.json()["error"]


@pytest.mark.parametrize("body", [b"{", b"[1]", b"\xff", b"[" * 100_000])
def test_broken_bodies(server, body):
    for kind in ("application/json", "multipart/form-data; boundary=x", "application/x-www-form-urlencoded"):
        answer = requests.post(f"{server.url}/translate", body, headers={"content-type": kind})
        assert answer.status_code == 400 and answer.json()["error"]


def upload(server, name, content, **fields):
    return requests.post(
        f"{server.url}/translate_file", {"source": "auto", "target": "fr", **fields}, files={"file": (name, content)}
    )


def test_files(server):
    url = upload(server, "../../my app.pot", f'msgid "{GREEN}"\nmsgstr ""\n').json()["translatedFileUrl"]
    download = requests.get(url)
    assert polib.pofile(download.text)[0].msgstr == VERT and "my%20app.po" in download.headers["content-disposition"]
    assert len(url.rpartition("/")[2]) > 32 and requests.get(url.replace(".po", "0.po")).status_code == 404
    assert (
        VERT
        in requests.get(upload(server, "a.csv", f"id,en\n1,{GREEN}\n", column="en").json()["translatedFileUrl"]).text
    )
    for name, content, message in [
        ("a.exe", "a", "not supported"),
        ("a.txt", b"\x1f\x8b..", "compressed"),
        ("a.po", 'msgid "a\n', "a.po, line 1"),
    ]:
        assert message in upload(server, name, content).json()["error"]


def test_libretranslatepy(server):
    client = LibreTranslateAPI(server.url)
    assert client.translate(GREEN, "en", "fr") == VERT and client.detect(VERT)[0]["language"] == "fr"
    assert [own["code"] for own in client.languages()] == ["en", "fr"]


def test_deep_translator(server):
    client = LibreTranslator("en", "fr", api_key="any", custom_url=server.url + "/")
    assert client.translate_batch([GREEN, "the cat"]) == [VERT, "le chat"]


def test_what_weblate_sends(server):
    found = server.translate([f"[X0X]The green dog[X{number}X] sees [X99X]." for number in range(1, 21)], api_key="")
    assert found == [f"[X0X]Le chien vert[X{number}X] voit [X99X]." for number in range(1, 21)]
