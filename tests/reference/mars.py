"""MARS and TURBO by refitting every candidate."""

import numpy as np


def rss(columns, y, w):
    a, b = np.column_stack(columns) * np.sqrt(w)[:, None], y * np.sqrt(w)
    return np.sum((b - a @ np.linalg.lstsq(a, b)[0]) ** 2)


def forward(x, y, w, degree, steps, signs, end_span=0):
    terms, path = [(np.ones(len(y)), ())], []
    for _ in range(steps):
        columns, best = [column for column, _ in terms], (np.inf, None)
        for parent, used in terms:
            for j in set(range(x.shape[1])) - set(used) if len(used) < degree else ():
                own = x[parent > 0, j]
                for t in np.unique(own)[:-1]:
                    room = min((own > t).sum(), (own <= t).sum())
                    if t == own.min():
                        if used and (own > t).sum() < end_span:
                            continue
                    elif room < end_span * (2 if used else 1):
                        continue
                    new = [parent * np.maximum(sign * (x[:, j] - t), 0) for sign in signs]
                    if (found := rss(columns + new, y, w)) < best[0] * (1 - 1e-10):
                        best = found, [(column, (*used, j)) for column in new]
        for term in best[1]:
            if np.linalg.matrix_rank(np.column_stack([c for c, _ in [*terms, term]])) > len(terms):
                terms.append(term)
        path.append(best[0])
    return [column for column, _ in terms], path


def backward(columns, y, w):
    path = [rss(columns, y, w)]
    while len(columns) > 1:
        smaller = [columns[:k] + columns[k + 1 :] for k in range(1, len(columns))]
        columns = min(smaller, key=lambda kept: rss(kept, y, w))
        path.append(rss(columns, y, w))
    return path


def rounded_hinge(x, a, t, b):
    p, q = (2 * b + a - 3 * t) / (b - a) ** 2, (2 * t - a - b) / (b - a) ** 3
    return np.where(x <= a, 0, np.where(x >= b, x - t, p * (x - a) ** 2 + q * (x - a) ** 3))
