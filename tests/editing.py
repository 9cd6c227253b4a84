"""Files through their formats' editors, with a function in place of a model."""

import contextlib
import re
import types

from foldwise.cluster.run import Run
from foldwise.documents.filling import fill
from foldwise.documents.planning import plan
from foldwise.formats.common.settings import DocumentSettings
from foldwise.settings import RunSettings
from foldwise.text.segments import Segment


def edit_file(path, output, translate, languages=("en", "de"), **settings):
    rules = types.SimpleNamespace(source_lang=languages[0], target_lang=languages[1])
    with Run(RunSettings()) as run, contextlib.ExitStack() as stack:
        work = plan(run, [str(path)], str(output), DocumentSettings.of(settings), rules)
        return fill(
            run, stack, work, str(output), lambda texts, _: [Segment(translate(text), "model") for text in texts]
        )


def edited(folder, name, text, translate=str.upper, languages=("en", "de"), existing=None, **settings):
    (folder / name).write_bytes(text.encode())
    if existing is not None:
        (folder / f"out-{name}").write_bytes(existing.encode())
        settings["existing"] = str(folder / f"out-{name}")
    edit_file(folder / name, folder / f"out-{name}", translate, languages, **settings)
    return (folder / f"out-{name}").read_bytes().decode()


def by_words(**translations):
    """Returns a translator that replaces these words, and leaves all else."""
    return lambda text: re.sub(r"[A-Za-z]+", lambda word: translations.get(word[0], word[0]), text)
