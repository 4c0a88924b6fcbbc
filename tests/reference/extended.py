"""The spline's elimination in the arithmetic of any scalar type."""

import math

import numpy as np


def _states(step, size, *columns):
    """The states of a recurrence that takes one row of the columns in each step, from zeros.

    `step` is linear in homogeneous coordinates, the first of which divides the others. So blocks of
    rows can run side by side: once to find each block's matrix, and again from their true starts.
    """
    n = len(columns[0]) + 1
    width, zero = math.isqrt(n), columns[0][:1] * 0
    padded = [np.pad(c, (0, 1 + -n % width), "edge").reshape(-1, width).T for c in columns]
    rows, identity = list(zip(*padded, strict=True)), np.eye(size, dtype=int) + zero

    matrices = identity[:, :, None]
    for row in rows:
        matrices = np.broadcast_arrays(*step(*matrices, *row))
    starts = [identity[0]]
    for matrix in np.moveaxis(np.array(matrices), 2, 0)[:-1]:
        end = matrix @ starts[-1]
        starts.append(end / end[0])
    states = [np.array(starts).T]
    for row in rows[:-1]:
        states.append(np.array(step(*states[-1], *row)))
    states = np.array(states).transpose(1, 2, 0).reshape(size, -1)[:, :n]
    return states[1:] / states[0]


def _matrix_step(one, a, b, c, d, gap, weight, q_gap):
    a, d = a + weight * one, d + weight * c
    e, square = d * q_gap, gap * gap
    pivot = one + q_gap * (c + gap * b + square * (a + e / 4) / 3)
    return pivot, a + e, b + gap * a + e * gap / 2, c + 2 * gap * b + square * (a + e / 3), d


def _response_step(one, u, v, gap, added, q_gap, a, b, c, pivot):
    u = u + added * one
    k = b * u - a * v
    g = c * u - b * v + gap * k
    return (
        one * pivot,
        u + q_gap * (g - gap * k / 2),
        v + gap * u + q_gap * gap * (g / 2 - gap * k / 3),
    )


def _sides(h, w, y, q):
    """The state before each point, as (a, b, c, d, u, v)."""
    w, y, q_h = w[:-1], y[:-1], h * q
    matrix = _states(_matrix_step, 5, h, w, q_h)
    a, b, c, d = matrix[:, :-1]
    pivot = _matrix_step(1, a, b, c, d, h, w, q_h)[0]
    return np.vstack([matrix, _states(_response_step, 3, h, w * y, q_h, a + w, b, c, pivot)])


def spline(x, y, w, lam):
    """The fit and the leverages at ascending x. Arrays may be long doubles or mpmath numbers."""
    h, q = np.diff(x), 1 / lam
    a, b, c, d, u, v = _sides(h, w, y, q)
    a, d, u = a + w, d + w * c, u + w * y
    ar, br, cr, dr, ur, vr = _sides(h[::-1], w[::-1], y[::-1], q)[:, ::-1]
    det = d + dr + a * cr + c * ar + 2 * b * br
    return ((c + cr) * (u + ur) - (b - br) * (v - vr)) / det, w * (c + cr) / det
