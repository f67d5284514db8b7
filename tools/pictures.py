"""Draw the pictures of docs/accuracy.md from the measured tables: python tools/pictures.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = DOCS.parent / "benchmarks" / "results"


SUITES = {"arena": "mixed logs", "generated": "random bandits", "rare clicks": "rare clicks"}


def table(page: str, column: str) -> pd.DataFrame:
    """The page's first table that has this column."""
    text = (RESULTS / page).read_text(encoding="utf-8")
    block = next(each for each in text.split("\n\n") if each.startswith("|") and f"| {column} |" in each.split("\n")[0])
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.strip().split("\n"))
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def panels(titles: list[str], labels: list[str]) -> list[Axes]:
    figure = Figure(figsize=(7.6, 1.4 + 0.27 * len(labels)), layout="constrained")
    axes = figure.subplots(1, len(titles), sharey=True, sharex=True)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="medium")
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.spines[["top", "right"]].set_visible(False)
    return list(axes)


def mean_and_worst(ax: Axes, mean: np.ndarray, worst: np.ndarray, reference: float) -> None:
    rows = np.arange(len(mean))
    ax.axvline(reference, color="gray", linestyle=":")
    ax.hlines(rows, mean, worst, color="0.8")
    ax.plot(mean, rows, "o", color="C0", label="average")
    ax.plot(worst, rows, "x", color="C3", label="worst case")


def save(ax: Axes, name: str, label: str) -> None:
    figure = ax.get_figure(root=True)
    figure.supxlabel(label, fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(DOCS / "figures" / name, dpi=110, metadata={"Software": None})


def estimates() -> None:
    measured, suites = table("estimates.md", "arena"), SUITES
    for ax, suite in zip(panels(list(suites.values()), list(measured.index)), suites, strict=True):
        mean_and_worst(ax, *measured[suite].str.extract(r"(\S+) \((\S+)\)").to_numpy(dtype=float).T, 1)
        ax.set_xscale("log")
        ax.set_xticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
    save(ax, "estimates.png", "Mean squared error over that of SNIPS")


def coverage() -> None:
    measured, suites = table("intervals.md", "mean coverage"), SUITES
    methods = {"betting": "guaranteed", "approximate": "approximate", "normal, on LR": "normal, around IPS"}
    for ax, suite in zip(panels(list(suites.values()), list(methods.values())), suites, strict=True):
        rows = measured.loc[[f"{suite}, bounded: {method}" for method in methods], ["mean coverage", "worst case"]]
        mean_and_worst(ax, *rows.to_numpy(dtype=float).T, 0.95)
    save(ax, "coverage.png", "Coverage of a 95% interval, for bounded rewards")


def decisions() -> None:
    measured = table("decisions.md", "right: better").astype(float)
    labels = ["paired z-test", "proven", "proven, with limits stated", "likely or proven"]
    columns = {
        "right: better": "better, found",
        "right: worse": "worse, found",
        "wrong: worst trap": "wrong, worst case",
    }
    for ax, column in zip(panels(list(columns.values()), labels), columns, strict=True):
        ax.bar_label(
            ax.barh(range(len(labels)), measured[column], color="C3" if "wrong" in column else "C0"), padding=2
        )
        ax.set_xlim(0, 1)
    save(ax, "decisions.png", "Share of click logs")


if __name__ == "__main__":
    estimates()
    coverage()
    decisions()
