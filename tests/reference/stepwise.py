"""Stepwise selection by literal refits, and BRUTO with dense smoother matrices."""

import functools

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import backfit as bf
from reference.smoothers import spline_penalty


def stepwise(names, data, charge=2, **settings):
    """From all lines, over the df 0, 1 and 4. Returns the moves and the criteria."""

    @functools.cache
    def value(*places):
        terms = [bf.s(x, 4) if k == 2 else x for x, k in zip(names, places, strict=True) if k]
        fit = bf.gam(terms, data, "y", exact=True, **settings)
        return fit.aic - 2 * fit.df + charge * (1 + sum(k * k for k in places))

    places = [1] * len(names)
    moves, values = [], [value(*places)]
    while True:
        best, j, k = min(
            (value(*places[:j], k, *places[j + 1 :]), j, k)
            for j, now in enumerate(places)
            for k in (now - 1, now + 1)
            if 0 <= k <= 2
        )
        if best >= values[-1]:
            return moves, values
        places[j] = k
        moves.append(names[j])
        values.append(best)


def bruto(xs, y, w, charge, cap):
    """Returns the df of each term and the criterion at each step."""
    n, root, spectra = len(y), np.sqrt(w), []
    for x in xs:
        knots, site = np.unique(x, return_inverse=True)
        mass = np.sqrt(np.bincount(site, w))
        values, vectors = np.linalg.eigh(spline_penalty(knots) / np.outer(mass, mass))
        values[:2] = 0
        spectra.append((values, (vectors / mass[:, None])[site] * root[:, None]))
    residual = root * (y - np.average(y, weights=w))
    fits, dfs = np.zeros((len(xs), n)), np.zeros(len(xs))

    def gcv(errors, df):
        return errors @ errors / w.sum() / (1 - (1 + charge * df) / n) ** 2

    def update(j):
        (values, vectors), partial = spectra[j], residual + fits[j]

        def outcome(shrink):
            fit, df = vectors @ (shrink * (partial @ vectors)), max(shrink.sum() - 1, 0)
            return gcv(partial - fit, dfs.sum() - dfs[j] + df), j, df, fit

        def shrunk(t):
            return 1 / (1 + np.exp(t) * values)

        grid = np.linspace(brentq(lambda t: shrunk(t).sum() - 1 - cap, -40, 40), 8, 20)
        k = np.argmin([outcome(shrunk(t))[0] for t in grid])
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, 19)]
        t = minimize_scalar(lambda t: outcome(shrunk(t))[0], bounds=bounds).x
        return min(map(outcome, (0 * values, 1.0 * (values == 0), shrunk(t))), key=lambda o: o[0])

    path = [gcv(residual, 0)]
    while True:
        value, j, df, fit = min(map(update, range(len(xs))), key=lambda o: o[0])
        if value > path[-1] * (1 - 1e-8):
            return dfs, path
        residual += fits[j] - fit
        fits[j], dfs[j] = fit, df
        path.append(value)
