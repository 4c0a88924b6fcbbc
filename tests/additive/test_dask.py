"""Fits to Dask collections, on each kind of scheduler, and lazy predictions."""

import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster

import backfit as bf
import backfit.dask
from reference.chunks import assert_same_fit, make_frame

DATA = make_frame(4000)
TERMS = "s(a, knots=[0.2, 0.4, 0.6, 0.8]) + s(b) + g"
MODELS = {"gaussian": f"y ~ {TERMS}", "binomial": f"event ~ {TERMS}"}


@pytest.mark.parametrize(("family", "scheduler"), [("gaussian", "threads"), ("binomial", "sync")])
def test_a_frame_gives_the_fit_in_memory(family, scheduler):
    whole = bf.gam(MODELS[family], DATA, family=family, weights="small")
    with dask.config.set(scheduler=scheduler):
        parts = bf.gam(MODELS[family], dd.from_pandas(DATA, 9), family=family, weights="small")
    assert_same_fit(whole, parts, DATA[:20])


def test_arrays_with_blocks_of_their_own():
    x, y, w = DATA[["a", "b", "c"]].to_numpy(), DATA.y.to_numpy(), DATA.w.to_numpy()
    terms, blocks = [bf.s(0), 2], da.from_array(x, (1500, 2))
    parts = bf.gam(terms, blocks, da.from_array(y, 700), weights=w)
    assert_same_fit(bf.gam(terms, x, y, weights=w), parts, x[:20])
    lazy = parts.predict(blocks)
    assert lazy.chunks == ((1500, 1500, 1000),)
    np.testing.assert_array_equal(lazy.compute(), parts.predict(x))
    with pytest.raises(ValueError, match="y has length 10, but there are 4000 rows"):
        bf.gam(terms, blocks, y[:10])


def test_predictions_wait_and_keep_the_index():
    data, seen = DATA.set_index(DATA.index * 3), []
    fit = bf.gam("count ~ s(a) + g", data, family="poisson", offset=data.c.to_numpy())
    frame = dd.from_pandas(data, 3).map_partitions(lambda p: seen.append(1) or p, meta=data[:0])
    lazy = [
        fit.predict(frame, offset=frame.c),
        fit.se(frame, "frequentist", scale="link", offset="c"),
        *fit.interval(frame, 0.9, offset=frame.c),
    ]
    assert not seen
    wanted = [
        fit.predict(data, offset=data.c),
        fit.se(data, "frequentist", scale="link", offset=data.c),
        *fit.interval(data, 0.9, offset=data.c),
    ]
    for found, values in zip(dask.compute(*lazy), wanted, strict=True):
        assert found.index.equals(data.index)
        np.testing.assert_allclose(found, values, rtol=1e-12)
    with pytest.raises(ValueError, match="all its points at once"):
        fit.interval(frame, kind="simultaneous")


def test_any_fit_predicts_by_partition():
    fit, frame = bf.lm("y ~ a + g", DATA), dd.from_pandas(DATA, 3)
    np.testing.assert_allclose(backfit.dask.predict(fit, frame).compute(), fit.fitted)
    np.testing.assert_allclose(backfit.dask.se(fit, frame).compute(), fit.se())
    np.testing.assert_allclose(dask.compute(*bf.dask.interval(fit, frame)), fit.interval())
    with pytest.raises(TypeError, match=r"backfit\.dask predicts"):
        fit.predict(frame)
    with pytest.raises(TypeError, match="must be a Dask"):
        backfit.dask.predict(fit, DATA)


def test_worker_processes_and_the_loss_of_one(tmp_path):
    armed, calls = tmp_path / "armed", tmp_path / "calls"

    def read(part):
        """Once armed, the worker that reads the 15th partition dies holding others' sums."""
        if armed.exists():
            with calls.open("a") as log:
                print(os.getpid(), file=log)
            if len(calls.read_text().split()) >= 15:
                try:
                    armed.unlink()
                except FileNotFoundError:
                    return part
                os._exit(1)
        return part

    frame = dd.from_pandas(DATA, 6).map_partitions(read, meta=DATA[:0])
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    # Even with no dashboard, the scheduler serves HTTP, by default on port 8787 of every interface.
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        Client(cluster) as client,
    ):
        before = set(client.run(os.getpid).values())
        fits = {family: bf.gam(model, frame, family=family) for family, model in MODELS.items()}
        armed.touch()
        again = bf.gam(MODELS["binomial"], frame, family="binomial")
        client.wait_for_workers(2)
        assert len(before - set(client.run(os.getpid).values())) == 1
        assert set(map(int, calls.read_text().split())) == before
        predicted = again.predict(frame).compute()
    np.testing.assert_array_equal(predicted, fits["binomial"].predict(DATA))
    np.testing.assert_array_equal(again.se(DATA), fits["binomial"].se(DATA))
    for family, fit in fits.items():
        assert_same_fit(bf.gam(MODELS[family], DATA, family=family), fit, DATA[:20])


def test_many_files_whose_indexes_repeat(tmp_path):
    # Dask joins the files of a narrow read, and aligns unrelated collections by their index.
    data = DATA[:600]
    dd.from_pandas(data, 6).to_parquet(tmp_path, write_index=False)
    frame, whole = dd.read_parquet(tmp_path), bf.gam("y ~ a + b", data, weights="w")
    for table in (frame, frame[["a", "b"]]):
        fit = bf.gam("a + b", table, frame.y, weights=frame.w)
        np.testing.assert_allclose(fit.coef, whole.coef)
    upper = fit.interval(frame, kind="prediction", weights=2)[1]
    found = frame.assign(error=frame.y - fit.predict(frame), upper=upper).compute()
    np.testing.assert_allclose(found.error, whole.residuals)
    np.testing.assert_allclose(found.upper, whole.interval(data, kind="prediction", weights=2)[1])


def test_series_keep_their_rows_through_a_shuffle():
    data = DATA[:300].assign(key=np.arange(300) % 7)
    frame = dd.from_pandas(data, 4).shuffle("key", shuffle_method="disk")
    whole = bf.gam("y ~ a", data, offset=data.w)
    with dask.config.set(scheduler="threads"):
        fit = bf.gam("a", frame[["a", "b"]], frame.y, offset=frame.w)
        means = fit.predict(frame, offset=frame.w).compute()
    np.testing.assert_allclose(fit.coef, whole.coef)
    np.testing.assert_allclose(means.sort_index(), whole.fitted)
