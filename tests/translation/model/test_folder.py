import json
import shutil

import pytest

from foldwise import InputError, Translator


def edit_manifest(change):
    def edit(folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        change(manifest)
        (folder / "manifest.json").write_text(json.dumps(manifest))

    return edit


def flip_a_byte(folder):
    content = bytearray((folder / "lm0.npy").read_bytes())
    content[len(content) // 2] ^= 1
    (folder / "lm0.npy").write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "does not exist"),
        (lambda folder: (folder / "manifest.json").unlink(), "has no manifest.json"),
        (
            lambda folder: (folder / "manifest.json").write_text('{"format"'),
            "damaged: its manifest.json cannot be read",
        ),
        (lambda folder: (folder / "table0/stream.npy").unlink(), "damaged: table0/stream.npy is missing"),
        (lambda folder: (folder / "words.txt").write_text("le\n"), "damaged: words.txt has been cut short"),
        (flip_a_byte, "damaged: lm0.npy"),
        (edit_manifest(lambda manifest: manifest.update(format_version=99)), "format version 99, which is newer"),
        (edit_manifest(lambda manifest: manifest["weights"].update(LM0=[1, 2])), "LM0 needs 1 finite weights"),
        (edit_manifest(lambda manifest: manifest["search"].update(distortion_limit=99)), "distortion_limit"),
        (edit_manifest(lambda manifest: manifest["search"].update(pop_limit=0)), "pop_limit"),
        (edit_manifest(lambda manifest: manifest["language_models"][0].update(homes=10**9)), "homes"),
        (edit_manifest(lambda manifest: manifest.pop("tables")), "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(toy_model, tmp_path, damage, message):
    damage(shutil.copytree(toy_model, tmp_path / "copy"))
    with pytest.raises(InputError, match=message):
        Translator.load(tmp_path / "copy")
