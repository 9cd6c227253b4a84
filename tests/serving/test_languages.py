"""Models of regional languages, and Weblate, whose own class is run where it is installed."""

import json
import os
import subprocess

import pytest
import requests

from foldwise.serving.languages import listing
from tests.samples import STORED
from tests.servers import serving

WEBLATE_AGENT = {"User-Agent": "Weblate/5.14.3"}
WEBLATE = """
import json, sys, types, django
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
service.validate_settings()
languages = [types.SimpleNamespace(code=code) for code in sys.argv[4:]]
tried = [list(service.get_language_possibilities(language)) for language in languages]
pair = service.get_languages(*languages)
texts = [sys.argv[3].format(service.format_replacement(number, 0, "", None)) for number in range(20)]
found = service.download_multiple_translations(*pair, [(text, None) for text in texts])
print(json.dumps([tried, pair, [found[text][0]["text"] for text in texts]]))
"""


@pytest.fixture(scope="module")
def regional():
    with serving("--model", STORED / "model-1", "--source-lang", "fr_FR", "--target-lang", "en-US") as running:
        yield running


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ([("en-US", "fr-FR")], {"en-US": ["fr-FR", "fr"], "fr-FR": [], "en": ["fr-FR", "fr"], "fr": []}),
        ([("en", "es-419"), ("en", "es")], {"en": ["es-419", "es"], "es-419": [], "es": []}),
        ([("en", "sr-Latn-RS")], {"en": ["sr-Latn-RS", "sr-Latn"], "sr-Latn-RS": [], "sr-Latn": []}),
        ([("en", "zh-Hans")], {"en": ["zh-Hans"], "zh-Hans": []}),
        ([("en", "zh-TW")], {"en": ["zh-TW", "zh-Hant"], "zh-TW": [], "zh-Hant": []}),
        ([("en-US", "en-GB")], {"en-US": ["en-GB"], "en-GB": [], "en": ["en-GB"]}),
    ],
)
def test_languages_are_listed_without_their_region_too_but_with_their_script(pairs, expected):
    assert {language["code"]: language["targets"] for language in listing(pairs)} == expected


def test_every_listed_pair_is_served_and_the_page_gets_the_real_one(regional):
    listed = requests.get(f"{regional.url}/languages").json()
    pairs = [(language["code"], target) for language in listed for target in language["targets"]]
    assert [regional.translate("le chat", source=source, target=target) for source, target in pairs] == ["the cat"] * 4
    assert requests.get(f"{regional.url}/frontend/settings").json()["pairs"] == [
        {
            "source": {"code": "fr-FR", "name": "French (France)"},
            "target": {"code": "en-US", "name": "English (United States)"},
        }
    ]


def test_two_regions_of_one_target_are_both_found(natural_model):
    flags = ["--source-lang", "zh-CN", "--target-lang", "fr-CA"]
    with serving("--model", natural_model, STORED / "model-1", *flags) as server:
        assert server.translate("le chat", source="zh-Hans", target="fr") == "the cat"
        assert server.translate("the cat", source="en", target="fr-CA") == "le chat"
        assert server.post("translate", q="le chat", source="zh-Hant").status_code == 400


def test_only_weblates_setup_is_let_through_and_it_gets_no_translation(server):
    answer = server.post("translate", WEBLATE_AGENT, q=["test"], target="de")
    assert (answer.status_code, answer.json()) == (200, {"translatedText": [""], "warning": "de is not supported"})
    assert server.post("translate", q=["test"], target="de").status_code == 400
    assert server.post("translate", WEBLATE_AGENT, q=["test", "the dog"], target="de").status_code == 400
    assert server.post("translate", WEBLATE_AGENT, q=["test"], target="es").status_code == 400


@pytest.mark.slow
def test_weblate_itself(server, regional, tmp_path):
    if not (python := os.environ.get("FOLDWISE_WEBLATE")):
        pytest.skip("needs FOLDWISE_WEBLATE, the Python of an environment that has Weblate")

    def ask(running, *arguments):
        command = [python, "-c", WEBLATE, running.url + "/", tmp_path, *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    assert ask(server, "The green dog sees {}.", "en", "fr_CA") == [
        [["en"], ["fr-CA", "fr"]],
        ["en", "fr"],
        [f"Le chien vert voit [X{number}X]." for number in range(20)],
    ]
    assert ask(regional, "le chat", "fr", "en") == [[["fr"], ["en"]], ["fr", "en"], ["the cat"] * 20]
