"""Train on JupyterLab's English-French interface messages, and translate some that were held out."""

import random
import shlex
import subprocess
import sys
from importlib import resources
from pathlib import Path

import polib

HELD_OUT = 200  # pairs, for tuning and again for testing


def foldwise(*arguments: object) -> None:
    words = list(map(str, arguments))
    print(f"\n$ foldwise {shlex.join(words)}", flush=True)
    if code := subprocess.call([sys.executable, "-m", "foldwise", *words]):
        sys.exit(code)


def main(folder: Path) -> None:
    catalogs = sorted(Path(str(resources.files("jupyterlab_language_pack_fr_FR"))).rglob("*.mo"))
    messages = {
        " ".join(entry.msgid.split()): " ".join(entry.msgstr.split())
        for path in catalogs
        for entry in polib.mofile(str(path))
    }
    pairs = sorted(pair for pair in messages.items() if all(pair))
    random.Random(1).shuffle(pairs)
    parts = {"test": pairs[:HELD_OUT], "dev": pairs[HELD_OUT : 2 * HELD_OUT], "train": pairs[2 * HELD_OUT :]}
    folder.mkdir(parents=True, exist_ok=True)
    for name, own in parts.items():
        for language, lines in zip(("en", "fr"), zip(*own, strict=True), strict=True):
            (folder / f"{name}.{language}").write_text("".join(line + "\n" for line in lines), encoding="utf-8")
    print(f"{len(pairs):,} messages, translated by JupyterLab's contributors, are in {folder}.")
    print("The first run on a machine also compiles the kernels, which takes most of its time.")

    model, output = folder / "model", folder / "test.out"
    foldwise(
        "train", "--source", folder / "train.en", "--target", folder / "train.fr",
        "--source-lang", "en", "--target-lang", "fr",
        "--dev-source", folder / "dev.en", "--dev-target", folder / "dev.fr", "--model", model,
    )  # fmt: skip
    foldwise("translate", "--model", model, "--input", folder / "test.en", "--output", output)
    rows = zip(parts["test"], output.read_text(encoding="utf-8").splitlines(), strict=True)
    for (source, reference), translation in [row for row in rows if 4 <= len(row[0][0].split()) <= 12][:6]:
        print(f"\n  English    {source}\n  Foldwise   {translation}\n  Reference  {reference}")
    foldwise("evaluate", "--hypothesis", output, "--reference", folder / "test.fr")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
