"""HATLINK with dense matrices and literal refits."""

import numpy as np


def gaussian(x, at, w, bandwidth, degree=0):
    """The weights on y at each point, for x in standardized units."""
    rows = []
    for point in at:
        squared = ((x - point) ** 2).sum(axis=1)
        k = w * np.exp((squared.min() - squared) / (2 * bandwidth**2))
        local = np.column_stack([np.ones(len(x)), *((x - point).T if degree else ())])
        rows.append(np.linalg.solve(local.T @ (local * k[:, None]), local.T * k)[0])
    return np.array(rows)


def weights_on_y(design, x, w, new_design, new_x, mix, smoother, is_residual):
    to_coef = np.linalg.solve(design.T @ (design * w[:, None]), design.T * w)
    linear, smooth = (
        new_design @ to_coef,
        gaussian(x, new_x, w, smoother.bandwidth, smoother.degree),
    )
    return linear + mix * (smooth - (smooth @ design @ to_coef if is_residual else linear))


class Dense:
    def __init__(self, design, x, y, w, smoother, is_residual):
        self.design, self.x, self.y, self.w = design, x, y, w
        self.settings = smoother, is_residual
        self.ends = [self.rows(mix, design, x) for mix in (0, 1)]
        self.deleted_ends = [
            y - [self.without(mix, [i])[i] for i in range(len(y))] for mix in (0, 1)
        ]

    def rows(self, mix, design, x):
        return weights_on_y(self.design, self.x, self.w, design, x, mix, *self.settings)

    def without(self, mix, rows):
        kept = np.delete(np.arange(len(self.y)), rows)
        own = self.design[kept], self.x[kept], self.w[kept]
        return weights_on_y(*own, self.design, self.x, mix, *self.settings) @ self.y[kept]

    def hat(self, mix):
        return (1 - mix) * self.ends[0] + mix * self.ends[1]

    def deleted(self, mix):
        return (1 - mix) * self.deleted_ends[0] + mix * self.deleted_ends[1]

    def norm(self, matrix):
        return np.sum(matrix**2 * self.w[:, None] / self.w)

    def rss(self, mix):
        return self.w @ (self.y - self.hat(mix) @ self.y) ** 2

    def df_err(self, mix):
        return self.norm(np.eye(len(self.y)) - self.hat(mix))

    def criteria(self, mix):
        n, df, p, top = len(self.y), *(np.trace(self.hat(m)) for m in (mix, 0, 1))
        press, rss, rough = self.w @ self.deleted(mix) ** 2, self.rss(mix), self.rss(1) / (n - top)
        return {
            "press": press,
            "press_star": press / (n - df),
            "cp1": 2 * df - n + rss / rough,
            "cp2": n - 2 * self.df_err(mix) + rss * self.df_err(1) / self.rss(1),
            "cp3": 2 * df - n + rss * (n - p) / self.rss(0),
            "cp4": 2 * (df - p) + (rss - self.rss(0)) / rough,
        }
