"""Learning curves, as a table, as a plot, and as the effort that each strategy saves."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from foldwise.formats.common.records import guard

METRICS = {"bleu": "BLEU", "wer": "WER", "per": "PER"}
EFFORTS = {"sentences": "sentences translated", "words": "source words translated"}


def table_of(points: list[dict[str, Any]]) -> pd.DataFrame:
    """Make one row per strategy, seed, language and round, with each score and the ends of its interval."""

    def row(point: dict[str, Any]) -> dict[str, Any]:
        columns = {name: value for name, value in point.items() if name not in METRICS}
        for name in METRICS:
            low, high = point[name]["interval"]
            columns |= {name: point[name]["score"], f"{name}_low": low, f"{name}_high": high}
        return columns

    return pd.DataFrame(map(row, points))


def mean_curves(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return, per strategy, each round's mean over seeds and languages."""
    return {
        str(strategy): rows.groupby("round")[[*EFFORTS, *METRICS]].mean()
        for strategy, rows in table.groupby("strategy", sort=False)
    }


def words_to_reach(curve: pd.DataFrame, bleu: float) -> float | None:
    """Find where the straight lines between a curve's points first reach a score."""
    reached = np.flatnonzero(curve["bleu"] >= bleu)
    if not len(reached):
        return None
    around = curve.iloc[max(reached[0] - 1, 0) : reached[0] + 1]
    return float(np.interp(bleu, around["bleu"], around["words"]))


def summary(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return each strategy's last point, and the share of random's words that it saves to reach random's last BLEU."""
    curves = mean_curves(table)
    results: dict[str, dict[str, Any]] = {name: curve.iloc[-1].round(2).to_dict() for name, curve in curves.items()}
    if "random" not in curves:
        return results
    goal = curves["random"].iloc[-1]
    if goal["words"]:
        for name in curves.keys() - {"random"}:
            needed = words_to_reach(curves[name], goal["bleu"])
            results[name]["words_saved"] = None if needed is None else round(1 - needed / goal["words"], 3)
    return results


def write_curves(table: pd.DataFrame, folder: Path) -> None:
    from matplotlib.figure import Figure  # slow to import

    table.assign(language=table["language"].map(guard)).to_csv(folder / "curves.tsv", sep="\t", index=False)
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for row, (effort, label) in zip(figure.subplots(len(EFFORTS), len(METRICS)), EFFORTS.items(), strict=True):
        for axes, (metric, title) in zip(row, METRICS.items(), strict=True):
            for number, (strategy, curve) in enumerate(mean_curves(table).items()):
                colour = "black" if strategy == "random" else f"C{number}"
                style = "s-" if number // 10 % 2 else "o-"  # the colours repeat after ten, so squares follow circles
                axes.plot(curve[effort], curve[metric], style, color=colour, ms=4, label=strategy)
            axes.set(xlabel=label, ylabel=title)
            axes.locator_params(axis="x", nbins=5)
            axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(folder / "curves.png", dpi=110)
