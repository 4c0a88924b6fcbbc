"""The units of x and of y change no fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hard_inputs.methods import METHODS, OPERATORS, among, answers, fitted, has_interval, p_values

UNITS = {
    "micro": lambda x: x * 1e-6,
    "mega": lambda x: x * 1e6,
    "epoch": lambda x: x + 1.7e9,
    "dates": lambda x: np.datetime64("2024-01-01", "ns") + (x * 64).astype("timedelta64[h]"),
}


@pytest.mark.parametrize("unit", UNITS)
def test_units_of_x(method, data, plain, unit):
    at, convert = np.array([-1, 2.5, 12]), UNITS[unit]
    moved = method.run(data | {"x": convert(data["x"])})
    assert_allclose(fitted(moved), fitted(plain), atol=1e-6)
    there, here = method.new(convert(at)), method.new(at)
    assert_allclose(answers(moved, there), answers(plain, here), atol=1e-6)
    if has_interval(plain):
        assert_allclose(moved.interval(there), plain.interval(here), atol=1e-6)
    assert_allclose(p_values(moved), p_values(plain), rtol=1e-5)


@among([*OPERATORS, "turbo", "cox", "split"])
def test_dates_on_the_axis(method, xy):
    drawn = method.fit(UNITS["dates"](xy[0]), xy[1]).plot()
    ax = drawn.axes[0] if isinstance(drawn.axes, list) else drawn
    formatter = ax.xaxis.get_major_formatter()
    formatter.format_ticks(ax.get_xticks())
    assert "2024" in formatter.get_offset()


@pytest.mark.parametrize(
    ("name", "change"), [(name, k) for name, own in METHODS.items() for k in own.moves_with_y]
)
def test_units_of_y(method, data, plain, change):
    scale, shift = {"shift": (1, 1e9), "scale": (1e-9, 0)}[change]
    moved = method.run(data | {"y": data["y"] * scale + shift})
    assert_allclose((moved.fitted - shift) / scale, plain.fitted, atol=1e-6)
    for figure in ("df", "r2", "p_value"):
        if hasattr(plain, figure):
            assert getattr(moved, figure) == pytest.approx(getattr(plain, figure), abs=1e-5)
    assert_allclose(p_values(moved), p_values(plain), rtol=1e-4)
