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
from foldwise.translation.model.layout import WeightLayout, table_name
from foldwise.translation.model.model import Model
from foldwise.translation.versions.store import fetch_model


class Options(RunSettings):
    """Show a phrase's translations in a model, best first by the weighted scores of their table."""

    model: str = setting(..., "the model's folder, or a store for its current version", "DIR")
    phrase: list[str] = setting(..., "the source phrase", "<PHRASE>", min_length=1)
    limit: int = setting(20, "the most translations to show per table", ge=1)


def _entries(model: Model, words: list[str], limit: int) -> list[dict[str, Any]]:
    """Return the phrase's best translations in each table, in order of their weighted log scores."""
    codec = Codec(model.text, model.vocabulary)
    layout = WeightLayout(model)
    entries = []
    for number, table in enumerate(model.tables):
        pairs = table.with_keys(hash_rows(codec.encode([words])))
        weights = layout.vector(model.weights)[layout[table_name(number)]]
        best_first = np.argsort(-logs(pairs.scores) @ weights, kind="stable")
        for pair in best_first[:limit].tolist():
            named_scores = zip(table.features, pairs.scores[pair], strict=True)
            scores = {name: float(f"{value:.6g}") for name, value in named_scores}
            target = codec.show(row(pairs.target, pair))
            count = float(pairs.counts[pair, 2])  # of the pair, after those of its two phrases
            entries.append({"target": target, "table": number, "count": count, "scores": scores})
    return entries


def _as_columns(entries: list[dict[str, Any]]) -> str:
    """Lay out the entries for people, with a heading for each table."""
    width = max(len(entry["target"]) for entry in entries) + 6
    lines = []
    table = None
    for entry in entries:
        if entry["table"] != table:
            table = entry["table"]
            names = "".join(f"{name:>11}" for name in entry["scores"])
            lines.append(f"{'target':<{width}}{'count':>8}{names}")
        scores = "".join(f"{score:>11.3g}" for score in entry["scores"].values())
        lines.append(f"{entry['target']:<{width}}{entry['count']:>8.0f}{scores}")
    return "\n".join(lines)


def run(job: Run, options: Options) -> Summary:
    name, folder = fetch_model(job, options.model)
    model = open_model(folder, name)
    codec = Codec(model.text, model.vocabulary)
    words = codec.source_words(codec.source_tokens(" ".join(options.phrase)))
    entries = _entries(model, words, options.limit)
    phrase = shown(" ".join(words))
    text = _as_columns(entries) if entries else f"The model has no translation of {phrase!r} as one phrase."
    return Summary({"phrase": phrase, "translations": entries}, text, is_result=True)


if __name__ == "__main__":
    launch(Options, run)
