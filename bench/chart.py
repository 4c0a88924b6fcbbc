"""Draw the rows of docs/benchmarks.md that have an aim: python bench/chart.py."""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"


def read_rows() -> list[dict[str, str]]:
    text = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    table = text[text.index("| Job | Rows | backfit") :].partition("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    return [dict(zip(header, row, strict=True)) for row in rows]


def main() -> None:
    rows = [row for row in read_rows() if row["Aim"]][::-1]
    ratio, target, aim = (
        [float(row[key].strip("*x")) for row in rows] for key in ("Ratio", "Target", "Aim")
    )
    names = [f"{row['Job'].rstrip(' †')}, n = {row['Rows']}" for row in rows]
    figure, ax = plt.subplots(figsize=(9, 5), layout="constrained")
    bars = ax.barh(names, [r - 1 for r in ratio], left=1, color="#9dc3e6", label="measured")
    ax.bar_label(bars, [f"{r:g}x" for r in ratio], label_type="center", fontsize=8)
    ax.plot(target, names, "|", color="black", markersize=14, label="target")
    ax.plot(aim, names, "D", color="#c55a11", markersize=5, label="aim")
    ticks = [1, 3, 10, 30, 100, 300]
    ax.set(xscale="log", xlim=(1, 500), xlabel="The fastest peer's time over ours")
    ax.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    ax.legend(loc="lower right")
    figure.savefig(DOCS / "images" / "benchmarks.png", dpi=90)


if __name__ == "__main__":
    main()
