"""The inputs that break other packages, for the three likelihoods."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backfit as bf

FITS = {
    "cox": lambda terms, d, **kw: bf.cox(f"time ~ {terms}", d, event="event", ties="efron", **kw),
    "matched": lambda terms, d, **kw: bf.matched(f"case ~ {terms}", d, sets="set", **kw),
    "ordinal": lambda terms, d, **kw: bf.ordinal(f"y ~ {terms}", d, **kw),
}


@pytest.fixture(params=FITS)
def fit(request):
    return FITS[request.param]


def sample(rng, n):
    x, z = rng.integers(0, 640, n) / 64, rng.normal(size=n)
    eta = np.sin(x) + z / 2
    noisy = (eta + rng.gumbel(size=n)).reshape(-1, 3)
    columns = {"x": x, "z": z, "set": np.arange(n) // 3, "event": rng.uniform(size=n) < 0.8}
    columns["case"] = (noisy == noisy.max(axis=1, keepdims=True)).ravel()
    columns["time"] = np.ceil(20 * rng.exponential(np.exp(-eta)))
    return pd.DataFrame(columns | {"y": np.digitize(eta + rng.logistic(size=n), [-1, 0, 1])})


@pytest.fixture
def frame(rng):
    return sample(rng, 150)


def figures(fit, new):
    tests = [[term.df, term.p_effect] for term in fit.terms]
    return np.concatenate([np.ravel(v) for v in (fit.interval(new), tests, fit.aic)])


def test_zero_weights_and_missing_values_equal_dropping(fit, frame):
    is_kept = frame.case | (frame.index % 6 != 0)
    rest, idle = fit("s(x) + z", frame[is_kept]), fit("s(x) + z", frame, weights=is_kept)
    holed = frame.assign(z=frame.z.where(is_kept))
    with pytest.warns(bf.MissingDataWarning):
        dropped = fit("s(x) + z", holed, missing="drop")
    for other in (idle, dropped):
        assert_allclose(figures(other, frame), figures(rest, frame), rtol=1e-6)
        assert_allclose(other.residuals[is_kept], rest.residuals, atol=1e-7)
    assert_allclose(idle.predict(), rest.predict(frame), rtol=1e-6)
    assert np.isfinite(idle.fitted).all()
    assert np.isnan(dropped.fitted[~is_kept]).all()
    assert np.isfinite(fit("s(x) + z", holed, missing="mean").fitted).all()
    with pytest.raises(ValueError, match="'z' is missing in row"):
        fit("s(x) + z", holed)


def test_a_row_of_weight_zero_expects_what_its_twin_does(frame):
    both = pd.concat([frame, frame[:5]])
    for found in (
        bf.cox("time ~ z", both, event="event", weights=np.arange(155) < 150),
        bf.matched("case ~ z", both, sets="set", weights=2.0 * (np.arange(155) < 150)),
    ):
        assert_allclose(found.fitted[150:], found.fitted[:5])


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "lo(x) + z",
        "te(x, z)",
        "s(x, by=C(z > 0)) + C(z > 0)",
        "s(x, monotone=True)",
        "re(cut(x, 6))",
        "lo(x, z, span=0.7)",
    ],
)
def test_every_kind_of_term_reports(fit, frame, terms):
    found = pickle.loads(pickle.dumps(fit(terms, frame)))
    assert found.converged
    assert found.deviance <= found.null_deviance + 1e-9
    assert "Null deviance" in str(found.summary())
    assert np.isfinite(found.interval({"x": [-20, 3], "z": [0, 1]})).all()
    if terms != "1":
        assert np.isfinite(found.terms[0].interval(kind="simultaneous")).all()
        assert found.plot().axes


def test_offsets(fit, frame):
    line = fit("x + z", frame)
    held = fit("x", frame.assign(o=line.coef[1] * frame.z + 1e3), offset="o")
    assert_allclose([held.coef[0], held.deviance], [line.coef[0], line.deviance])
    assert_allclose(
        held.predict(frame.assign(o=line.coef[1] * frame.z + 1e3)), line.predict(frame), rtol=1e-6
    )


def test_a_far_outlier_in_x(fit, frame):
    top = frame.case & frame.event & (frame.y == 3)
    frame.loc[top.idxmax(), ["z", "time"]] = 1e6, 0
    found, rest = fit("z", frame), fit("z", frame.assign(z=frame.z.clip(upper=200)))
    assert found.converged
    assert_allclose([found.coef, found.coef_se], [rest.coef, rest.coef_se], rtol=1e-3)


@pytest.mark.parametrize("term", ["u", "s(u, df=3)", "s(u)"])
def test_separation(frame, term):
    for name, u in (
        ("cox", -frame.time),
        ("matched", frame.case + frame.x / 20),
        ("ordinal", frame.y + frame.x / 20),
    ):
        data = frame.assign(u=u, time=frame.time + frame.index / 1e3 * (name == "cox"))
        data["u"] = -data.time if name == "cox" else data.u
        with pytest.warns(bf.SeparationWarning):
            found = FITS[name](term, data)
        assert not found.converged
        assert np.isfinite([found.linear_predictor, found.se(scale="link")]).all()
        assert np.isfinite(found.se()).all()
        assert name != "cox" or np.isfinite(found.survival_interval(data[:9])).all()
        assert "Separation" in str(found.summary())


def test_separation_that_only_a_penalty_stops():
    data = bf.datasets.travel()
    with pytest.warns(bf.SeparationWarning, match="Near separation"):
        found = bf.matched("chosen ~ time + s(wait) + cost + mode", data, sets="trip")
    assert found.converged and "Near separation" in str(found.summary())


def test_a_strong_effect_is_no_separation(rng):
    x = rng.uniform(-100, 100, 2000)
    found = bf.ordinal("y ~ x", {"x": x, "y": np.digitize(x + rng.logistic(size=2000), [-30, 30])})
    assert found.deviance < 0.1 * found.null_deviance
    assert abs(found.coef[0] - 1) < 3 * found.coef_se[0]


def test_a_level_that_separates(frame):
    for name, flag in (
        ("cox", ~frame.event & (frame.z > 0)),
        ("cox", frame.time <= 2),
        ("matched", frame.case & (frame.set < 4)),
        ("ordinal", (frame.y == 3) & (frame.z > 0)),
    ):
        with pytest.warns(bf.SeparationWarning):
            FITS[name]("z + flag", frame.assign(flag=flag))


def test_the_same_column_twice(fit, frame):
    with pytest.warns(bf.AliasingWarning, match="twin"):
        found = fit("z + twin", frame.assign(twin=frame.z))
    assert_allclose(found.fitted, fit("z", frame).fitted)


def test_anova_and_the_bootstrap(fit, frame):
    small, large = fit("z", frame), fit("z + x", frame)
    table = bf.anova(small, large)
    assert_allclose([table["df"][1], table["statistic"][1]], [1, small.deviance - large.deviance])
    assert bf.anova(large)["deviance"][2] == pytest.approx(small.deviance)
    assert_allclose(bf.bootstrap(large, resamples=100).se, large.coef_se, rtol=0.35)
    if not isinstance(large, bf.CoxFit):
        assert_allclose(
            bf.bootstrap(large, kind="parametric", resamples=100).se, large.coef_se, rtol=0.35
        )
    assert_allclose(bf.jackknife(large, groups=frame.set).se, large.coef_se, rtol=0.35)


def test_memory_is_linear(fit, rng):
    frame = sample(rng, 60_000)
    found = fit("s(x) + z", frame.assign(time=frame.time + rng.uniform(size=len(frame))))
    tracemalloc.start()
    found.se(scale="link"), found.df
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700 * len(frame)


def test_all_times_tied(frame):
    tied = bf.cox("time ~ z", frame.assign(time=1), event="event")
    poisson = bf.gam("event ~ z", frame, family="poisson")
    assert_allclose([tied.coef, tied.coef_se], [poisson.coef[1:], poisson.coef_se[1:]])
    assert bf.cox("time ~ z", frame.assign(time=1), ties="efron").coef == pytest.approx(0, abs=1e-9)


def test_times_as_durations(frame):
    plain, timed = (
        bf.cox("time ~ z", d, event="event")
        for d in (frame, frame.assign(time=frame.time * pd.Timedelta(days=1)))
    )
    assert np.array_equal(timed.event_times / np.timedelta64(1, "D"), plain.event_times)
    assert_allclose(timed.survival(frame, [np.timedelta64(9, "D")]), plain.survival(frame, [9]))
    with pytest.raises(TypeError, match="durations"):
        timed.survival(frame, [9])


def test_a_set_with_no_case(frame):
    with pytest.warns(bf.FitWarning, match="1 of 50 sets lack a case"):
        found = FITS["matched"]("s(x, df=3) + z", frame.assign(case=frame.case & (frame.set > 0)))
    assert_allclose(
        found.fitted[3:], FITS["matched"]("s(x, df=3) + z", frame[3:]).fitted, atol=1e-4
    )
    assert_allclose(found.fitted[:3], 0)


def test_labels_of_events(frame):
    named = frame.assign(
        case=np.where(frame.case, "case", "control"), event=np.where(frame.event, "Dead", "living")
    )
    for name in ("cox", "matched"):
        assert_allclose(FITS[name]("z", named).coef, FITS[name]("z", frame).coef)
    assert "event == 'Dead'" in FITS["cox"]("z", named).summary().title
    with pytest.warns(bf.FitWarning, match="'event' == 'b' is taken"):
        FITS["cox"]("z", frame.assign(event=np.where(frame.event, "a", "b")))


def test_rows_with_counts_are_not_resampled(fit, frame):
    with pytest.raises(ValueError, match="weights are counts"):
        bf.bootstrap(fit("z", frame, weights=1 + frame.set % 2), resamples=3)


def test_the_order_of_classes(frame):
    names = np.array(["none", "mild", "bad", "worst"])
    plain, text = FITS["ordinal"]("z", frame), frame.assign(y=names[frame.y])
    ordered = frame.assign(y=pd.Categorical(text.y, names, ordered=True))
    assert_allclose(FITS["ordinal"]("z", ordered).fitted, plain.fitted)
    with pytest.warns(bf.FitWarning, match="never has the level 'odd'"):
        found = FITS["ordinal"]("z", text, levels=[*names[:2], "odd", *names[2:]])
    assert found.levels == list(names)
    assert_allclose(found.fitted, plain.fitted)
    for data in (text, text.astype({"y": "category"})):
        with pytest.raises(ValueError, match=r"order of the classes.*levels="):
            FITS["ordinal"]("z", data)


@pytest.mark.parametrize(
    ("name", "changes", "settings", "message"),
    [
        ("cox", {"event": False}, {}, "no events"),
        ("cox", {"event": lambda d: d.event + 1}, {}, "must be 0 or 1.*has 2"),
        ("cox", {"z": lambda d: d.set % 2}, {"strata": "z"}, "z has an effect that is constant"),
        (
            "cox",
            {"event": lambda d: (d.event * 1).where(d.index != 4)},
            {},
            "event is missing in row 4",
        ),
        ("cox", {}, {"select": "gcv"}, "select must be"),
        ("matched", {"case": lambda d: d.case | (d.set == 7)}, {}, "Set 7 has more than one case"),
        ("matched", {"case": False}, {}, "No set has both"),
        (
            "matched",
            {"z": lambda d: d.set**2},
            {},
            "z has an effect that is constant within every set",
        ),
        ("matched", {}, {"weights": np.arange(150) + 1}, "equal within a set"),
        ("ordinal", {"y": 1}, {}, "has 1 class"),
        ("ordinal", {}, {"levels": [0, 1, 2]}, "has 3 in row .*not in levels"),
    ],
)
def test_clear_errors(frame, name, changes, settings, message):
    with pytest.raises(ValueError, match=message):
        FITS[name]("x + z", frame.assign(**changes), **settings)


@pytest.mark.parametrize("n", [0, 1, 2, 3])
@pytest.mark.filterwarnings("ignore::backfit.FitWarning")
def test_hardly_any_rows(fit, n):
    k = np.arange(n)
    try:
        found = fit(
            "s(x)", {"x": k % 2, "time": k, "event": k >= 0, "case": k == 0, "set": 0 * k, "y": k}
        )
    except ValueError as error:
        assert n < 2, error
    else:
        assert np.isfinite(found.fitted).all()
        assert "Rows" in str(found.summary())


def test_a_df_that_cycles_with_the_weights_warns(rng):
    x = np.append(rng.uniform(size=199), 1e4)
    z = np.tanh(3 * x) + rng.normal(0, 0.1, 200)
    y = np.append(np.digitize(z, np.quantile(z, [0.33, 0.66]))[:-1], 2)
    with pytest.warns(bf.ConvergenceWarning, match="did not settle"):
        bf.ordinal("y ~ s(x, df=3)", {"x": x, "y": y})
