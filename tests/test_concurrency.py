"""Fits on several Python threads, and in forked processes."""

import functools
import multiprocessing
import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import backfit as bf
from backfit import _core
from backfit._data.concurrency import FRAME_LIBRARIES
from reference.processes import run

PATIENCE = 120  # seconds, after which a thread or a process counts as stuck
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="no fork that is safe with BLAS")
# Python warns of every fork with threads alive, which is the case under test.
allows_fork = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def sample(n):
    rng = np.random.default_rng(n)
    a, b = rng.uniform(size=(2, n))
    y = 5 + np.sin(5 * a) + b + rng.normal(0, 0.3, n)
    return {"a": a, "b": b, "y": y, "high": 1.0 * (rng.uniform(4, 7, n) < y)}


def smoothed(smoother):
    return lambda data: bf.smooth(data["a"], data["y"], smoother)


def modelled(function, formula, **settings):
    return functools.partial(function, formula, **settings)


FITS = {
    "spline": smoothed(bf.Spline()),
    "loess": smoothed(bf.Loess(span=0.3)),
    "median": smoothed(bf.RunningMedian(span=0.2)),
    "kriging": smoothed(bf.Kriging(df=6, knots=20)),
    "gam": modelled(bf.gam, "high ~ s(a) + s(b, df=2)", family="binomial"),
    "backfitted": modelled(bf.gam, "y ~ s(a, df=4) + lo(b, span=0.5)", exact=True),
    "cox": modelled(bf.cox, "y ~ s(a, df=3) + b", event="high"),
    "robust": modelled(bf.robust, "y ~ scale(a) + b"),
    "hatlink": modelled(bf.hatlink, "y ~ a"),
    "mars": modelled(bf.mars, "y ~ a + b"),
    "tree": modelled(bf.tree, "y ~ a + b", leaves=5),
}


@pytest.fixture
def switch_interval():
    usual = sys.getswitchinterval()
    yield sys.setswitchinterval
    sys.setswitchinterval(usual)


def together(jobs):
    barrier = threading.Barrier(len(jobs))

    def start(job):
        barrier.wait(PATIENCE)
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(start, jobs))


@pytest.mark.parametrize("name", FITS)
def test_threads_fit_side_by_side_and_share_a_fit(name, switch_interval):
    data, new = sample(600), sample(7)
    new = new if isinstance(FITS[name], functools.partial) else new["a"]
    uses = [
        lambda fit: fit.predict(new),
        lambda fit: fit.se(new),
        lambda fit: fit.se(),
        lambda fit: [fit.df, fit.df_err],
        lambda fit: pickle.loads(pickle.dumps(fit)).predict(new),
    ]
    alone = FITS[name](data)
    expected = [use(alone) for use in uses]
    switch_interval(1e-5)
    shared, other = together([lambda: FITS[name](data)] * 2)
    assert_array_equal(other.predict(new), expected[0])
    found = together([functools.partial(use, shared) for use in uses])
    for values, wanted in zip(found, expected, strict=True):
        assert_allclose(values, wanted, rtol=1e-12)


def test_threads_share_the_spare_buffers():
    """Arrays of this size come from huge pages, which are reused."""
    x = np.random.default_rng(0).uniform(size=400_000)
    responses = [np.sin(k * x) for k in (1, 2, 3)]
    jobs = [lambda y=y: bf.smooth(x, y, bf.Spline(lam=1), threads=2).fitted for y in responses]
    assert_array_equal(together(jobs), [job() for job in jobs])


def test_threads_may_start_before_anything_is_imported():
    """Some threads parse their first formula while others read a frame."""
    code = """
import threading, polars, backfit as bf
from concurrent.futures import ThreadPoolExecutor
frame, parsed, lm = polars.DataFrame(bf.datasets.hald()), threading.Event(), bf.lm
def by_terms():
    while not parsed.wait(0.02):
        lm(["x1"], frame, "y")
with ThreadPoolExecutor(5) as pool:
    reading = pool.submit(by_terms)
    try:
        fits = list(pool.map(lambda k: lm(f"y ~ x{k}", frame), [1, 2, 3, 4]))
    finally:
        parsed.set()
    reading.result()
print(*(fit.coef_names[1] for fit in fits))
"""
    assert run("-c", code).split() == ["x1", "x2", "x3", "x4"]


def test_a_check_plot_leaves_other_threads_their_warnings(monkeypatch):
    """The warning filters belong to the whole process."""
    fit, seen, original = bf.lm("y ~ a", sample(50)), [], _core.spline_fit
    monkeypatch.setattr(
        _core, "spline_fit", lambda *given: seen.append(list(warnings.filters)) or original(*given)
    )
    fit.plot_residuals()
    assert seen
    assert not any(rule[2] is bf.FitWarning for filters in seen for rule in filters)


@pytest.mark.parametrize(
    ("native", "job"),
    [
        ("spline_fit", FITS["spline"]),
        ("fit_additive", modelled(bf.gam, "y ~ s(a, df=4) + s(b, df=4)", exact=True)),
        ("fit_robust", FITS["robust"]),
        ("hinge_search", FITS["mars"]),
        ("grow_trees", FITS["tree"]),
        ("stl_passes", lambda data: bf.stl(data["y"], 12)),
    ],
)
def test_another_thread_runs_during_native_code(native, job, monkeypatch, switch_interval):
    """With no forced switch, the watcher can find a call under way only if it gave up the GIL."""
    calls, done, seen = [], threading.Event(), threading.Event()
    original, data = getattr(_core, native), sample(5000)

    def watched(*given):
        calls.append(native)
        result = original(*given)
        calls.pop()
        return result

    def watch():
        while not done.wait(1e-4):
            if calls:
                seen.set()

    monkeypatch.setattr(_core, native, watched)
    switch_interval(1000)
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        assert any(job(data) is not None and seen.is_set() for _ in range(2000))
    finally:
        done.set()
        watcher.join()


def in_fork(job):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(job()))
    child.start()
    theirs.close()
    try:
        assert ours.poll(PATIENCE), "The child is stuck."
        return ours.recv()
    finally:
        child.kill()
        child.join()


@needs_fork
@allows_fork
def test_a_fork_while_another_thread_fits():
    data, done = sample(100_000), threading.Event()

    def job():
        return bf.smooth(data["a"], data["y"], bf.Spline(df=6), threads=2).se([0.2, 0.7])

    def keep_fitting():
        while not done.is_set():
            job()

    expected = job()
    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(keep_fitting)
        try:
            found = [in_fork(job) for _ in range(3)]
        finally:
            done.set()
        busy.result()
    assert_array_equal(found, [expected] * 3)


@needs_fork
@allows_fork
def test_a_fork_while_a_thread_computes_a_statistic(monkeypatch):
    fit, same = (FITS["spline"](sample(50)) for _ in range(2))
    entered, done, trace = threading.Event(), threading.Event(), fit._operator.trace
    monkeypatch.setattr(fit._operator, "trace", lambda: (entered.set(), done.wait(), trace())[-1])
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(lambda: fit.df)
        try:
            assert entered.wait(PATIENCE)
            found = in_fork(lambda: same.df)
        finally:
            done.set()
    assert found == held.result()


@needs_fork
@allows_fork
def test_a_fork_waits_for_a_thread_that_opens_a_frame():
    entered = threading.Event()

    def hold():
        with FRAME_LIBRARIES:
            entered.set()
            threading.Event().wait(0.05)

    holder = threading.Thread(target=hold)
    holder.start()
    assert entered.wait(PATIENCE)
    assert in_fork(lambda: bf.lm("y ~ I(a + 2 * b)", sample(20)).n) == 20
    holder.join()
