import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import backfit as bf


def test_simulation_repeats_the_whole_selection(rng):
    x, w = np.repeat(np.arange(10.0), 2), rng.uniform(1, 2, 20)

    def fit(y):
        return bf.hatlink([0], x[:, None], y, weights=w)

    own = fit(x + 0.6 * np.sin(x) + rng.normal(size=20))
    table, line = own.lack_of_fit(runs=19, seed=3), own.parametric
    null = []
    for seed in np.random.default_rng(3).integers(2**63, size=19).tolist():
        noise = np.random.default_rng(seed).standard_normal(20) * np.sqrt(line.dispersion / w)
        null.append(fit(line.fitted + noise).lack_of_fit(runs=0)["statistic"][:3])
    assert list(table["test"]) == ["F*", "F**", "mix", "pure error"]
    above = np.sum(null >= table["statistic"][:3], axis=0)
    assert_allclose(table["p_simulated"][:3], (1 + above) / 20)
    assert_allclose(table["critical"][:3], np.max(null, axis=0))
    groups = bf.anova(line, bf.lm([bf.factor(0)], x[:, None], own.response, weights=w))
    assert table["p_value"][3] == pytest.approx(groups["p_value"][1])


def test_the_two_stage_rule():
    data = bf.datasets.hardwood()
    chosen = bf.hatlink("strength ~ poly(hardwood, 3)", data)
    fixed = bf.hatlink(
        "strength ~ poly(hardwood, 3)", data, smoother=chosen.smoother, mix=chosen.mix
    )
    one, other = (fit.lack_of_fit(runs=0) for fit in (chosen, fixed))
    assert one["df"][:2].max() < 1
    assert list(one["p_value"][:2]) == [1, 1]
    assert other["p_value"][:2].max() < 0.5
    assert_allclose(one["statistic"][:2], other["statistic"] * other["df"])


def test_a_mix_of_zero_has_a_p_value_of_one():
    x = np.arange(20.0)
    fit = bf.hatlink([0], x[:, None], 5 * x + (-1) ** x)
    assert fit.mix == 0
    assert list(fit.lack_of_fit(runs=19)["p_simulated"]) == [1, 1, 1]
    assert fit.overall_test(runs=19)["p_simulated"] == 0.05
    assert "No lack of fit was found" in str(fit.summary(runs=19))


@pytest.mark.parametrize("form", ["direct", "residual"])
def test_the_summary_says_where_the_model_fails(rng, form):
    x = np.linspace(0, 10, 600)
    y = x + 2 * np.exp(-8 * (x - 7) ** 2) + rng.normal(0, 0.5, 600)
    summary = bf.hatlink("y ~ x", {"x": x, "y": y}, form=form).summary()
    assert "not adequate" in summary.title
    assert "rough" in summary.title
    table = summary.tables["misfit"]
    worst = np.argmax(np.abs(table["z"]))
    assert table["model"][worst] == "too low"
    assert 6 < table["from"][worst] < table["at x"][worst] < table["to"][worst] < 8


def test_the_verdict_on_many_rows(rng):
    x, g = rng.uniform(-1, 1, 2100), rng.integers(0, 20, 2100)
    data = {"x": x, "g": g, "y": 3 * x**2 + rng.normal(size=2100)}
    fit = bf.hatlink("y ~ x + C(g)", data, regressors="x", smoother=bf.Kernel(df=8))
    assert fit.df < fit.parametric.df
    assert "is not adequate" in fit.summary().title
    assert "not tested" in bf.hatlink("y ~ x", data, mix=0).summary().title
    lines = (bf.hatlink([0], x[:, None], x + e, joint=True) for e in rng.normal(size=(4, 2100)))
    assert not any("is not adequate" in line.summary().title for line in lines)


def test_repeated_rows_do_not_roughen_the_bootstrap(rng):
    x = rng.uniform(size=(100, 2))
    fit = bf.hatlink([0, 1], x, 3 * x.sum(axis=1) + rng.normal(size=100))
    sizes, dfs = bf.bootstrap(fit, lambda other: [other.n, other.df], resamples=30).replicates.T
    assert set(sizes) == {100}
    assert np.median(dfs) < 6


def test_misfit_among_several_regressors(rng):
    x = rng.uniform(size=(600, 2))
    y = x.sum(axis=1) - 2 * np.exp(-40 * ((x - [0.3, 0.7]) ** 2).sum(axis=1))
    fit = bf.hatlink([0, 1], x, y + rng.normal(0, 0.3, 600))
    table = fit.misfit()
    assert table["model"][0] == "too high"
    assert_allclose([table["at x0"][0], table["at x1"][0]], [0.3, 0.7], atol=0.1)
    assert [ax.get_xlabel() for ax in fit.plot().axes] == ["x0", "x1", "mix"]


def test_the_plot_shows_the_three_fits_and_the_criterion():
    fit = bf.hatlink("strength ~ hardwood + log(hardwood)", bf.datasets.hardwood(), mix="press")
    curves, criterion = fit.plot().axes
    for line, one in zip(curves.lines, (fit.parametric, fit.smooth, fit), strict=True):
        assert_allclose(line.get_ydata(), one.predict({"hardwood": line.get_xdata()}))
    assert len(curves.collections) == 4
    assert_allclose(criterion.lines[0].get_ydata(), fit.criterion_curve()["press"])


@pytest.fixture
def candidates(rng):
    a, b, c = rng.uniform(-1, 1, (3, 90))
    y = 2 * a + 3 * b**2 + rng.normal(0, 0.4, 90)
    return {"a": a, "b": b, "c": c, "g": rng.choice(list("uv"), 90), "y": y}


@pytest.mark.parametrize("method", ["sequential", "stepwise", "subsets"])
def test_the_search_finds_an_effect_that_a_line_misses(candidates, method):
    found = bf.hatlink_search("y ~ .", candidates, method=method, alpha=0.01)
    assert found.selected == ["a", "b"]
    new = {name: candidates[name] for name in "ab"}
    assert_allclose(
        pickle.loads(pickle.dumps(found)).predict(new), bf.hatlink("y ~ a + b", candidates).fitted
    )
    assert "path" in found.summary(runs=0).tables
    if method == "stepwise":
        line, bend = found.path["p_nonlinear"][found.path["entered"]]
        assert bend < 1e-6 < 0.01 < line


def test_the_statistics_of_the_search(candidates):
    small, large = (bf.hatlink(f"y ~ {terms}", candidates) for terms in ("a", "a * b"))
    path = bf.hatlink_search("y ~ a * b", candidates).path
    drop = (small.rss - large.rss) / (large.df - small.df)
    assert path["statistic"][-1] == pytest.approx(drop / large.dispersion)
    sets = bf.hatlink_search("y ~ a * b", candidates, method="subsets", criterion="cp").path
    assert list(sets["regressors"][:2]) == ["a, b", "a"]
    assert sets["cp"][1] == pytest.approx(small.rss / large.dispersion + 2 * small.df - 90)


def test_stepwise_finds_an_interaction_only_if_asked(rng):
    a, b = rng.uniform(-1, 1, (2, 150))
    data = {"a": a, "b": b, "y": 3 * a + 3 * a * b + rng.normal(0, 0.3, 150)}
    found = [
        bf.hatlink_search("y ~ a + b", data, method="stepwise", interactions=flag)
        for flag in (False, True)
    ]
    assert [fit.selected for fit in found] == [["a"], ["a", "b"]]


def test_a_search_may_choose_nothing_and_the_bootstrap_repeats_it(rng):
    data = {"x": rng.uniform(size=30), "y": rng.normal(size=30)}
    fit = bf.hatlink_search("y ~ x", data, alpha=0.02)
    assert fit.selected == []
    assert_allclose(fit.predict({"x": [0.5]}), data["y"].mean())
    assert "Rows" in str(fit.summary(runs=19))
    assert len(fit.plot().axes) == 2
    assert bf.bootstrap(fit, lambda other: len(other.selected), resamples=60).se > 0
