"""The answers that LibreTranslate 1.9 gives, as its source has them, and its real clients."""

import json
import os
import subprocess

import polib
import pytest
import requests
from deep_translator import LibreTranslator
from libretranslatepy import LibreTranslateAPI

GREEN, VERT = "The green dog sees Zoe.", "Le chien vert voit Zoe."


def test_facts(server):
    assert requests.get(f"{server.url}/health").json() == {"status": "ok"}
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
        ("translate", {"q": "<b>" * 300, "format": "html"}, 400, "nested"),
        ("suggest", {"q": "a"}, 400, "missing s parameter"),
        ("suggest", {"q": "a", "s": " "}, 400, "blank"),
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


WEBLATE = """
import json, sys, django
from weblate import settings_example as example
from django.conf import settings
values = {name: getattr(example, name) for name in dir(example) if name.isupper()}
settings.configure(**values | {
    "DATA_DIR": sys.argv[2], "SECRET_KEY": "test", "SITE_DOMAIN": "localhost", "LOGGING": {},
    "CACHES": {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}},
    "DATABASES": {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
})
django.setup()
from weblate.machinery.libretranslate import LibreTranslateTranslation
service = LibreTranslateTranslation({"url": sys.argv[1], "key": ""})
texts = [f"The green dog sees {service.format_replacement(number, 0, '', None)}." for number in range(20)]
found = service.download_multiple_translations("en", "fr", [(text, None) for text in texts])
print(json.dumps([service.is_supported("en", "fr"), [found[text][0]["text"] for text in texts]]))
"""


def test_what_weblate_sends(server):
    found = server.translate([f"[X0X]The green dog[X{number}X] sees [X99X]." for number in range(1, 21)], api_key="")
    assert found == [f"[X0X]Le chien vert[X{number}X] voit [X99X]." for number in range(1, 21)]


@pytest.mark.slow
def test_weblate_itself(server, tmp_path):
    if not (python := os.environ.get("FOLDWISE_WEBLATE")):
        pytest.skip("needs FOLDWISE_WEBLATE, the Python of an environment that has Weblate")
    result = subprocess.run([python, "-c", WEBLATE, server.url + "/", tmp_path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == [True, [f"Le chien vert voit [X{number}X]." for number in range(20)]]
