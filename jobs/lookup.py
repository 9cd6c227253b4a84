"""Show a phrase's translations in a model."""

from typing import Any

import numpy as np

from foldwise.arrays.flat import row
from foldwise.arrays.keys import hash_rows
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.settings import RunSettings, setting
from foldwise.text.subwords import shown
from foldwise.translation.decode.options import logs
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.layout import Layout, table_name
from foldwise.translation.model.model import Model
from foldwise.translation.versions.store import fetch_model


class Options(RunSettings):
    """Show a phrase's translations in a model, best first by the weighted scores of their table."""

    model: str = setting(..., "the model's folder, or a store for its current version", "DIR")
    phrase: list[str] = setting(..., "the source phrase", "<PHRASE>", min_length=1)
    limit: int = setting(20, "the most translations to show per table", ge=1)


def _entries(model: Model, words: list[str], limit: int) -> list[dict[str, Any]]:
    codec, layout = Codec(model.text, model.vocabulary), Layout(model)
    entries = []
    for number, table in enumerate(model.tables):
        pairs = table.with_keys(hash_rows(codec.encode([words])))
        weights = layout.vector(model.weights)[layout[table_name(number)]]
        for at in np.argsort(-logs(pairs.scores) @ weights, kind="stable")[:limit].tolist():
            scores = {name: float(f"{value:.6g}") for name, value in zip(table.features, pairs.scores[at], strict=True)}
            target = codec.show(row(pairs.target, at))
            entries.append({"target": target, "table": number, "count": float(pairs.counts[at, 2]), "scores": scores})
    return entries


def run(job: Run, options: Options) -> Summary:
    name, folder = fetch_model(job, options.model)
    model = open_model(folder, name)
    codec = Codec(model.text, model.vocabulary)
    words = codec.source_words(codec.source_tokens(" ".join(options.phrase)))
    entries, phrase = _entries(model, words, options.limit), shown(" ".join(words))
    lines = [] if entries else [f"The model has no translation of {phrase!r} as one phrase."]
    width = max((len(entry["target"]) for entry in entries), default=0) + 6
    for at, entry in enumerate(entries):
        if at == 0 or entry["table"] != entries[at - 1]["table"]:
            lines.append(f"{'target':<{width}}{'count':>8}" + "".join(f"{name:>11}" for name in entry["scores"]))
        lines.append(
            f"{entry['target']:<{width}}{entry['count']:>8.0f}"
            + "".join(f"{v:>11.3g}" for v in entry["scores"].values())
        )
    return Summary({"phrase": phrase, "translations": entries}, "\n".join(lines), is_result=True)


if __name__ == "__main__":
    launch(Options, run)
