"""STL by dense matrices."""

import numpy as np


def loess_matrix(is_seen, w, targets, window, degree):
    x = np.flatnonzero(is_seen)
    matrix = np.zeros((len(targets), len(is_seen)))
    for row, target in zip(matrix, targets, strict=True):
        distance = np.abs(x - target)
        radius = np.sort(distance)[min(window, len(x)) - 1] + max(window - len(x), 0) // 2
        radius += radius == distance.min()
        k = w[x] * (1 - (distance / radius) ** 3).clip(0) ** 3
        k /= k.sum()
        for size in range(min(degree + 1, np.count_nonzero(k)), 0, -1):
            q, r = np.linalg.qr(np.sqrt(k)[:, None] * np.vander(x - target, size, increasing=True))
            if (np.diag(r) ** 2 > 1e-8).all():
                break
        row[x] = np.linalg.solve(r, q.T)[0] * np.sqrt(k)
    return matrix


def average_matrix(size, length):
    return sum(np.eye(size - length + 1, size, k) for k in range(length)) / length


def seasonal_matrix(is_seen, w, period, window, degree, low_window, low_degree):
    n = len(w)
    cycles = np.zeros((n + 2 * period, n))
    for phase in range(period):
        seen, weights = is_seen[phase::period], w[phase::period]
        if window == "periodic":
            block = seen * weights / weights[seen].sum()
        else:
            block = loess_matrix(seen, weights, range(-1, len(seen) + 1), window, degree)
        cycles[phase::period, phase::period] = block
    low = cycles
    for length in (period, period, 3):
        low = average_matrix(len(low), length) @ low
    low = loess_matrix(np.ones(n, bool), np.ones(n), range(n), low_window, low_degree) @ low
    return cycles[period:-period] - low


def stl(y, seasons, trend, iterations=2, robust=0, weights=None):
    """Each season is (period, window, degree, low-pass window, low-pass degree)."""
    n = len(y)
    prior = np.ones(n) if weights is None else weights
    is_seen = ~np.isnan(y) & (prior > 0)
    y = np.where(is_seen, y, 0)
    parts, shares = np.zeros((len(seasons) + 1, n)), np.ones(n)
    if any(season[1] == "periodic" for season in seasons):
        time = np.arange(n)
        parts[-1] = np.polyval(np.polyfit(time, y, 1, w=np.sqrt(prior * is_seen)), time)
    for refit in range(robust + 1):
        if refit:
            sizes = np.abs(y - parts.sum(0)) * np.sqrt(prior)
            u = sizes / (6 * np.median(sizes[is_seen]))
            shares = np.where(u < 1, (1 - u**2) ** 2, 1e-30 / u.clip(1) ** 2)
        w = prior * shares
        matrices = [seasonal_matrix(is_seen, w, *season) for season in seasons]
        matrices.append(loess_matrix(is_seen, w, range(n), *trend))
        for _ in range(iterations):
            for k, matrix in enumerate(matrices):
                parts[k] = matrix @ (y - parts.sum(0) + parts[k])
    return parts, shares
