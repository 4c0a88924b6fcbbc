"""Fits that reach each of the *_kernels.cpp files. As a script, it saves their results."""

import sys

import numpy as np

import backfit as bf
from backfit import _core


def results():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(701, 3))
    y = np.sin(6 * x[:, 0]) + x[:, 1] * x[:, 2] + rng.normal(0, 0.2, len(x))
    w, at = rng.uniform(0.5, 2, len(x)), rng.uniform(-0.1, 1.1, (9, 3))
    series = np.sin(np.arange(6001) / 200) + np.arange(6001) % 7 + rng.normal(0, 0.2, 6001)
    gaps = np.where(rng.uniform(size=6001) < 0.02, 0.0, 1.0)

    def smooth(smoother, columns=0):
        fit = bf.smooth(x[:, columns], y, smoother, weights=w)
        return [fit.fitted, fit.leverage, fit.predict(at[:, columns]), fit.se(at[:, columns])]

    def model(terms, **settings):
        fit = bf.gam(terms, x, y, weights=w, **settings)
        return [fit.fitted, fit.predict(at), fit.se(at)]

    def seasonal(**settings):
        fit = bf.stl(series, 7, **settings)
        return [fit.trend, fit.seasonal]

    root = rng.normal(size=(150, 300))
    gram = root @ root.T
    factor = _core.Cholesky.of(gram, gram.diagonal(), 1)
    shapes = ["gaussian", "epanechnikov", "box", "tricube", "minimum_variance", "butler"]
    found = {
        "spline": [
            *smooth(bf.Spline(df=8)),
            *smooth(bf.Spline(select="gcv")),
            *model([bf.s(0, df=5), bf.s(1, df=3)], exact=True),
        ],
        "design": [
            *model([bf.s(0), bf.te(1, 2)]),
            *model([bf.s(0), bf.s(1), bf.linear(2)]),
            bf.gam([bf.s(0, df=3), bf.s(1)], x, y > 0.3, family="binomial").fitted,
        ],
        "column": [
            _core.copy_with_bounds(series)[1:],
            *_core.bin_rows(series, -2.0, np.arange(99) / 9, None, None, gaps, True, 1),
        ],
        "radius": [_core.neighbour_radii(x, w, s, 200, at, 1) for s in (None, w / 100)],
        "cholesky": [factor.root(), factor.inverse(1)],
        "dense": [
            _core.product(root, root.T, 1),
            *(np.abs(part) for part in _core.symmetric_eigen(gram, 1)),
        ],
        "local": [
            *(v for k in shapes for v in smooth(bf.Kernel(bandwidth=0.2, kernel=k))),
            *smooth(bf.Kernel(bandwidth=0.1), [0, 1]),
            *smooth(bf.Kernel(bandwidth=0.1, degree=1)),
            *smooth(bf.Loess(span=0.4, degree=2), [0, 1]),
        ],
        "grid": seasonal() + seasonal(weights=gaps),
        "grid_slide": [
            part
            for degree in (0, 1, 2)
            for part in seasonal(trend_window=2001, trend_degree=degree, weights=gaps)
        ],
        "hinge": [bf.mars(range(3), x, y, degree=2, max_terms=11).fitted],
    }
    return {name: np.concatenate([np.ravel(v) for v in parts]) for name, parts in found.items()}


if __name__ == "__main__":
    np.savez(sys.argv[1], **results())
    print(_core.instruction_set)
