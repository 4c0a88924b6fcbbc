"""Fit the kyphosis model, print its summary and write its plot: ``python -m backfit.demo``."""

from __future__ import annotations

import argparse

import backfit as bf

__all__: list[str] = []


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m backfit.demo", description=__doc__)
    parser.add_argument("plot", nargs="?", default="kyphosis.png", help="the picture to write")
    path = parser.parse_args().plot
    formula = "kyphosis ~ s(age, df=3) + s(number, df=3) + s(start, df=3)"
    fit = bf.gam(formula, bf.datasets.kyphosis(), family="binomial")
    print(fit.summary())
    try:
        figure = fit.plot()
    except ImportError as error:
        print(f"\nNo plot was written. {error}")
        return
    try:
        figure.savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        parser.exit(1, f"\nCannot write {path}: {error}\n")
    print(f"\nWrote {path}")


if __name__ == "__main__":
    _main()
