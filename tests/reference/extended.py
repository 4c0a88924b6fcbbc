"""The spline's elimination in the arithmetic of any scalar type, with no care for speed."""

import numpy as np


def _sides(h, w, y, q):
    """The state before each point, as (a, b, c, d, u, v)."""
    a = b = c = d = u = v = q * 0
    states = [(a, b, c, d, u, v)]
    for gap, weight, value in zip(h, w, y, strict=False):
        a, d, u = a + weight, d + weight * c, u + weight * value
        e, square = d * q * gap, gap * gap
        pivot = 1 + q * gap * (c + gap * b + square * (a + e / 4) / 3)
        k = b * u - a * v
        g = c * u - b * v + gap * k
        a, b, c, d, u, v = (
            (a + e) / pivot,
            (b + gap * a + e * gap / 2) / pivot,
            (c + 2 * gap * b + square * (a + e / 3)) / pivot,
            d / pivot,
            (u + q * gap * (g - gap * k / 2)) / pivot,
            (v + gap * u + q * square * (g / 2 - gap * k / 3)) / pivot,
        )
        states.append((a, b, c, d, u, v))
    return np.array(states).T


def spline(x, y, w, lam):
    """The fit and the leverages at ascending x. Arrays may be long doubles or mpmath numbers."""
    h, q = np.diff(x), 1 / lam
    a, b, c, d, u, v = _sides(h, w, y, q)
    a, d, u = a + w, d + w * c, u + w * y
    ar, br, cr, dr, ur, vr = _sides(h[::-1], w[::-1], y[::-1], q)[:, ::-1]
    det = d + dr + a * cr + c * ar + 2 * b * br
    return ((c + cr) * (u + ur) - (b - br) * (v - vr)) / det, w * (c + cr) / det
