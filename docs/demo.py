"""Train on JupyterLab's French interface messages, score on some that were held out, and fill in a catalog."""

import random
import shlex
import subprocess
import sys
from importlib import resources
from pathlib import Path

import polib

HELD_OUT = 200  # messages


def foldwise(*arguments: object) -> None:
    words = list(map(str, arguments))
    print(f"\n$ foldwise {shlex.join(words)}", flush=True)
    if code := subprocess.call([sys.executable, "-m", "foldwise", *words]):
        sys.exit(code)


def write_files(folder: Path) -> dict[str, str]:
    """The catalogs as they would be if the held-out messages were new. Returns their translators' translations."""
    paths = sorted(Path(str(resources.files("jupyterlab_language_pack_fr_FR"))).rglob("*.mo"))
    catalogs = {path.stem: polib.mofile(str(path)) for path in paths}
    messages = {
        own.msgid: own.msgstr for own in catalogs["jupyterlab"] if own.msgstr and "\n" not in own.msgid + own.msgstr
    }
    new = dict(random.Random(1).sample(sorted(messages.items()), HELD_OUT))
    (folder / "catalogs").mkdir(parents=True, exist_ok=True)
    for name, compiled in catalogs.items():
        catalog = polib.POFile()
        catalog.metadata = compiled.metadata
        for own in compiled:
            if not own.msgid_plural:
                translation = "" if own.msgid in new else own.msgstr
                catalog.append(polib.POEntry(msgctxt=own.msgctxt, msgid=own.msgid, msgstr=translation))
        catalog.save(str(folder / f"catalogs/{name}.po"))
    for language, lines in (("en", new), ("fr", new.values())):
        (folder / f"test.{language}").write_text("".join(line + "\n" for line in lines), encoding="utf-8")
    return new


def main(folder: Path) -> None:
    new, model, lines, filled = write_files(folder), folder / "model", folder / "test.out", folder / "filled.po"
    print(f"Catalogs by JupyterLab's translators are in {folder}, with {HELD_OUT} translations taken out.")
    print("The first run on a machine also compiles the kernels, which takes most of its time.")
    foldwise("train", "--corpus", folder / "catalogs", "--source-lang", "en", "--target-lang", "fr", "--model", model)
    foldwise("translate", "--model", model, "--input", folder / "test.en", "--output", lines)
    foldwise("evaluate", "--hypothesis", lines, "--reference", folder / "test.fr")
    foldwise("translate", "--model", model, "--input", folder / "catalogs/jupyterlab.po", "--output", filled)
    entries = [own for own in polib.pofile(str(filled)).fuzzy_entries() if 4 <= len(own.msgid.split()) <= 9]
    for entry in entries[:: max(len(entries) // 6, 1)]:
        remarks = (line.removeprefix("Foldwise").lstrip(": ") for line in entry.tcomment.splitlines())
        print(f"\n  English     {entry.msgid}\n  Foldwise    {entry.msgstr}  [{', '.join(remarks)}]")
        print(f"  Translator  {new[entry.msgid]}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
