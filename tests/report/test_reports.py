import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf


@pytest.fixture
def fit():
    formula = "kyphosis ~ s(age, 3) + number + I(start > 12)"
    return bf.gam(formula, bf.datasets.kyphosis(), family="binomial")


def test_summary_holds_the_fit(fit):
    summary = fit.summary()
    assert list(summary.tables["terms"]["p_effect"]) == [term.p_effect for term in fit.terms]
    frame = summary.tables["coefficients"].to_pandas()
    assert_allclose(frame[["estimate", "se"]].T, [fit.coef, fit.coef_se])
    assert frame.p_value[2] == pytest.approx(fit.terms["number"].p_effect)
    for text in (str(summary), summary._repr_html_()):
        assert f"{fit.deviance:.2f}" in text
        assert "s(age, 3)" in text


def test_table():
    table = bf.Table({"name": ["a", "bb"], "p_value": [1e-20, np.nan], "value": [12345.6, 0.5]})
    assert str(table).splitlines()[2:] == ["a      <1e-16  12346", "bb               0.5"]
    assert len(str(bf.Table({"k": range(1000)})).splitlines()) < 30
    with pytest.raises(KeyError, match="Did you mean 'value'"):
        table["valeu"]


def test_one_panel_a_term_on_one_scale(fit):
    axes = fit.plot().axes
    assert [ax.get_xlabel() for ax in axes] == ["age", "number", "I(start > 12)"]
    assert len({ax.get_ylim() for ax in axes}) == 1
    x, curve = axes[0].lines[0].get_data()
    new = {"age": x, "number": x * 0, "start": x * 0}
    assert_allclose(curve, fit.terms[0].predict(new))
    band, cloud, rug = axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(
        fit.terms[0].interval(new)[1].max()
    )
    assert_allclose(cloud.get_offsets()[:, 1], fit.terms[0].partial_residuals)
    assert len(rug.get_segments()) == 81


def test_plot_into_given_axes(fit):
    figure, ax = plt.subplots()
    assert fit.plot("age", ax=ax, level=None, residuals=False, rug=False) is figure
    assert (len(ax.lines), len(ax.collections)) == (1, 0)
    with pytest.raises(ValueError, match="3 axes"):
        fit.plot(ax=ax)


def test_interactions_have_panels(rng):
    data = dict(zip("abcy", rng.normal(size=(4, 99)), strict=True))
    data |= {"g": rng.choice(list("pq"), 99), "h": rng.choice(list("uvw"), 99)}
    figure = bf.gam("y ~ a:g + g:h + b:c + a:b:c", data).plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["p", "q"]
    assert len(figure.axes[1].get_xticks()) == 6
    assert (figure.axes[2].get_xlabel(), figure.axes[2].get_ylabel()) == ("b", "c")
