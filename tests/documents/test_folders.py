import random
import shutil
from collections import Counter

import pytest

from foldwise import InputError, Translator
from foldwise.documents.trees import MARKER
from tests.trees import read_tree, write_tree

PAGE = b"<p>A dog</p>"
TRANSLATED = b"<p>Un chien</p>"
COPIED = {
    "robots.txt": b"Disallow: /the dog\n",
    ".htaccess": b"A dog\n",
    ".well-known/a.html": PAGE,
    "_static/words.txt": b"A dog\n",
    "app.json": b'{"dog": "A dog"}',
    "guide.rst": b"A dog\n",
    "logo.png": b"\x89PNG\0",
}


@pytest.fixture(scope="module")
def translator(natural_model):
    return Translator.load(natural_model)


@pytest.mark.parametrize("is_remote", [False, True])
def test_only_the_files_being_written_change(job, natural_model, view, tmp_path, is_remote):
    home = view if is_remote else tmp_path
    write_tree(tmp_path / "site", COPIED | {"a.html": PAGE, "b.html": PAGE, ".git/HEAD": b"theirs"})
    facts = job("translate", "--model", natural_model, "--input", f"{home}/site", "--output", f"{home}/out")
    assert (facts["files"], facts["copied"], facts["unsupported"]) == (2, 7, {"reStructuredText": 1})
    expected = COPIED | {"a.html": TRANSLATED, "b.html": TRANSLATED, MARKER: b""}
    assert read_tree(tmp_path / "out") == expected
    added = {".git/HEAD": b"mine", "notes.txt": b"mine"}
    write_tree(tmp_path / "out", added)
    write_tree(tmp_path / "site", {"a.html": b"<p>A cat</p>"})
    job("translate", "--model", natural_model, "--input", f"{home}/site/a.html", "--output", f"{home}/out")
    assert read_tree(tmp_path / "out") == expected | added | {"a.html": b"<p>Un chat</p>"}


@pytest.mark.parametrize("is_remote", [False, True])
def test_earlier_outputs_are_not_input(job, natural_model, view, tmp_path, is_remote):
    site = f"{view if is_remote else tmp_path}/site"
    write_tree(tmp_path / "site", {"a.html": PAGE})
    for language in ("fr", "de", "fr"):
        job("translate", "--model", natural_model, "--input", site, "--output", f"{site}/{language}")
    outputs = {"fr/a.html": TRANSLATED, "de/a.html": TRANSLATED, f"fr/{MARKER}": b"", f"de/{MARKER}": b""}
    assert read_tree(tmp_path / "site") == {"a.html": PAGE} | outputs


def test_a_folder_of_sources_stays_input_after_an_output_goes_into_it(translator, tmp_path):
    site = write_tree(tmp_path / "site", {"a.html": PAGE, "docs/b.html": PAGE})
    translator.translate_file(site / "a.html", site / "docs")
    translator.translate_file(site, tmp_path / "out")
    assert set(read_tree(tmp_path / "out")) == {"a.html", "docs/b.html", MARKER}
    write_tree(site, {"b.html": PAGE})
    with pytest.raises(InputError, match=r"would destroy the input .*docs/b\.html"):
        translator.translate_file(site, site / "docs")


def test_a_failure_leaves_the_earlier_output(translator, tmp_path):
    site = write_tree(tmp_path / "site", {"a.html": PAGE})
    translator.translate_file(site, tmp_path / "out")
    write_tree(site, {"a.html": b"<p>A cat</p>", "z.xlf": b"<xliff><broken"})
    with pytest.raises(InputError, match=r"z\.xlf"):
        translator.translate_file(site, tmp_path / "out")
    assert read_tree(tmp_path / "out") == {"a.html": TRANSLATED, MARKER: b""}


@pytest.mark.parametrize("output", ["model/manifest.json", "model/table0/../words.txt", "link", "terms.tsv", "m.tsv"])
def test_no_output_replaces_the_model_or_its_aids(job, natural_model, tmp_path, output):
    model = shutil.copytree(natural_model, tmp_path / "model")
    write_tree(tmp_path, {"in": b"A dog\n", "terms.tsv": b"en\tfr\ndog\ttoutou\n", "m.tsv": b"en\tfr\nA cat\tMinou\n"})
    (tmp_path / "link").symlink_to(model / "lm0.npy")
    before = read_tree(tmp_path)
    flags = ["--model", model, "--glossary", tmp_path / "terms.tsv", "--memory", tmp_path / "m.tsv"]
    with pytest.raises(InputError, match="would destroy"):
        job("translate", *flags, "--input", tmp_path / "in", "--output", tmp_path / output)
    translator = Translator.load(model, glossary=tmp_path / "terms.tsv", memory=tmp_path / "m.tsv")
    with pytest.raises(InputError, match="would destroy"):
        translator.translate_file(tmp_path / "in", tmp_path / output)
    assert read_tree(tmp_path) == before


FOLDERS = ["site", "site/fr", "site/fr/old", "site/.well-known", "site/.git", "out", "out/fr", "out/.git", "other"]
NAMES = ["a.html", "b.html", "c.txt", "robots.txt", ".htaccess", "app.json"]


def random_tree(rng, root):
    """Each file has bytes of its own, so that any change to it shows."""
    for folder in FOLDERS:
        (root / folder).mkdir(parents=True)
        for name in rng.sample(NAMES, rng.randrange(3)):
            (root / folder / name).write_text(f"A dog {rng.randrange(10**9)}\n")
    for _ in range(rng.randrange(3)):
        link = root / rng.choice(FOLDERS) / rng.choice([*NAMES, "linked"])
        if not (link.exists() or link.is_symlink()):
            link.symlink_to(root / rng.choice(FOLDERS) / rng.choice(["", *NAMES]))


def test_every_file_that_a_run_does_not_produce_is_unchanged(translator, tmp_path):
    outcomes = Counter()
    for seed in range(60):
        rng = random.Random(seed)
        root = tmp_path / str(seed)
        random_tree(rng, root)
        for _ in range(3):
            source = root / rng.choice(["site", "site", "site/fr", "out", "site/a.html"])
            output = root / rng.choice(["site", "site/fr", "site/de", "out", "out/fr", "new/deep", "site/../other"])
            before = read_tree(root)
            names = list(read_tree(source)) if source.is_dir() else [source.name]
            try:
                translator.translate_file(source, f"{output}/")
            except InputError:
                assert read_tree(root) == before, seed
                outcomes["refused"] += 1
                continue
            outcomes["written"] += 1
            after = read_tree(root)
            changed = {name for name in {*before, *after} if before.get(name) != after.get(name)}
            folder = output.resolve().relative_to(root).as_posix()
            produced = {f"{folder}/{name}" for name in [*names, MARKER] if ".git" not in name.split("/")}
            assert changed <= produced and before.keys() <= after.keys(), seed
            assert not any(isinstance(before.get(name), str) for name in changed), f"{seed}: a link was replaced"
            sources = [name for name in changed if (root / name).is_relative_to(source) and name in before]
            marked = any(name.startswith(f"{folder}/") and name.endswith(MARKER) for name in before)
            assert not sources or marked or any((parent / MARKER).exists() for parent in output.parents), seed
    assert min(outcomes["refused"], outcomes["written"]) > 30
