"""Keys, other sites, queues, kills and new versions."""

import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from starlette.exceptions import HTTPException

from foldwise import InputError, Translator
from foldwise.serving.downloads import Downloads
from foldwise.storage.disk import DiskPath
from foldwise.translation.versions.pointer import not_yet
from tests.samples import STORED, write_lines
from tests.servers import eventually, serving


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
)
def test_another_site_cannot_correct(server, headers):
    assert server.post("suggest", headers, q="the dog", s="spam").status_code == 403
    assert server.translate("the dog") == "le chien"


def test_keys_and_a_quiet_log(natural_model, tmp_path):
    with serving(
        "--model", natural_model, "--api-key-file", write_lines(tmp_path / "keys", ["# ours", " sésame "])
    ) as server:
        assert [
            server.post("translate", q="Secretword", **key).status_code
            for key in ({}, {"api_key": "# ours"}, {"api_key": "sésame"})
        ] == [400, 403, 200]
        assert requests.post(f"{server.url}/translate?api_key=sésame&q=Secretword&source=en&target=fr").ok
        assert "disabled" in server.post("suggest", q="Secretword", s="b", api_key="sésame").json()["error"]
        assert (
            "not available"
            in server.post("translate", q="a", source="fr", target="en", api_key="sésame").json()["error"]
        )
        server.process.terminate()
        assert server.process.wait() == 0 and server.log.read_text().splitlines()[1:] == ["Stopped."]


def test_it_refuses_to_start(job, natural_model, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flags, message in [
            (["--host", "0.0.0.0"], "--api-key-file, or --public"),
            (["--api-key-file", write_lines(tmp_path / "keys", [""])], "has no keys"),
            (["--port", taken.getsockname()[1]], "cannot listen"),
            (["--model", natural_model], "both go from en to fr"),
            (["--model", STORED / "model-1"], "does not name its languages"),
        ]:
            with pytest.raises(InputError, match=message):
                job("serve", "--model", natural_model, "--port", 0, *flags)


def test_it_waits_for_a_store_and_its_first_version(tmp_path):
    store, languages = tmp_path / "store", {"source": "fr", "target": "en"}
    with serving("--model", store, "--source-lang", "fr", "--target-lang", "en") as server:
        assert f"waiting for {store}, which does not exist" in server.log.read_text()
        assert requests.get(f"{server.url}/health").status_code == 503
        shutil.copytree(STORED / "store-1", store, ignore=shutil.ignore_patterns("current"))
        assert "waiting for its first model" in server.post("translate", q="le chat", **languages).json()["error"]
        (store / "current").write_text("0001\n")
        eventually(lambda: "now serving fr to en" in server.log.read_text())
        assert server.translate("le chat", **languages) == "the cat"
        assert requests.get(f"{server.url}/health").json().keys() == {"status", "models"}
        assert [language["code"] for language in requests.get(f"{server.url}/languages").json()] == ["fr", "en"]


def test_only_the_place_of_a_future_store_is_awaited(tmp_path):
    store = shutil.copytree(STORED / "store-1", tmp_path / "store", ignore=shutil.ignore_patterns("current"))
    (tmp_path / "empty").mkdir()
    places = [store, tmp_path / "empty", tmp_path / "new", tmp_path / "wrong/store", tmp_path, STORED / "store-1"]
    assert [not_yet(DiskPath(place)) for place in places] == [
        "has no version yet",
        "is empty",
        "does not exist",
        None,
        None,
        None,
    ]


def test_downloads_expire(natural_model, tmp_path):
    downloads = Downloads(tmp_path, -1)
    secret, _ = downloads.translate(Translator.load(natural_model), "a.txt", b"the dog", "")
    with pytest.raises(HTTPException, match="404"):
        downloads.find(secret)
    downloads.expire()
    assert not list(tmp_path.iterdir())


def test_corrections_outlast_versions_and_a_kill(job, tmp_path):
    store = shutil.copytree(STORED / "store-1", tmp_path / "store")
    shutil.copytree(store / "versions/0001", store / "versions/0002")
    flags, sentence = (
        ["--model", store, "--corrections", tmp_path / "kept", "--source-lang", "fr", "--target-lang", "en"],
        "le chat noir voit un pont .",
    )
    languages = {"source": "fr", "target": "en"}
    with serving(*flags) as server, ThreadPoolExecutor(1) as pool:
        done = threading.Event()
        steady = pool.submit(lambda: {server.translate(sentence, **languages) for _ in iter(done.is_set, True)})
        try:
            assert server.post("suggest", q="un zèbre", s="a zebra", **languages).json() == {"success": True}
            (store / "current").write_text("0002\n")
            eventually(lambda: "versions/0002" in server.log.read_text())
            assert server.translate("le zèbre", **languages) == "the zebra"
            (store / "current").write_text("0003\n")
            eventually(lambda: "still served" in server.log.read_text())
            job("versions", "rollback", "--store", store, "--to", 1)
            eventually(lambda: "versions/0001" in server.log.read_text())
        finally:
            done.set()
        assert steady.result() == {"the black cat sees a bridge ."}
        assert server.post("suggest", q="un yak", s="one yak", **languages).ok
        server.process.kill()
    with serving(*flags) as server:
        assert server.translate(["un yak", "le zèbre"], **languages) == ["one yak", "the zebra"]
