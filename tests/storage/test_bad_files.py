"""Files that no release wrote."""

import json
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import backfit as bf
from storage.fuzz import pack, unpack
from storage.kinds import sample
from storage.regenerate import FILES

GOOD = (FILES / "v1" / "loess.backfit").read_bytes()


def of_objects(objects, arrays=(), raw=b""):
    head = {"format": "backfit", "version": 1, "root": len(objects) - 1}
    return pack(head | {"objects": objects, "arrays": list(arrays)}, raw)


def of_array(shape, dtype="<f8", raw=bytes(8)):
    return of_objects([], [{"dtype": dtype, "shape": shape, "order": "C"}], raw)


def items(kind, *values):
    return {"type": kind, "items": values}


def chain(length, width):
    links = (items("tuple", *[{"object": k}] * width) for k in range(length))
    return [items("tuple", 1), *links]


def edited(kind, **fields):
    head, arrays = unpack(GOOD)
    next(entry for entry in head["objects"] if entry["type"] == kind)["fields"].update(fields)
    return pack(head, arrays)


def with_claimed_size(size):
    raw = bytearray(GOOD)
    struct.pack_into("<II", raw, raw.rindex(b"PK\1\2") + 20, size, size)
    return bytes(raw)


def flipped(place):
    return GOOD[:place] + bytes([GOOD[place] ^ 1]) + GOOD[place + 1 :]


SCALAR = [{"dtype": "<f8", "shape": [], "order": "C"}], bytes(8)
CASES = {
    "empty": (lambda: b"", "cut short"),
    "truncated": (lambda: GOOD[:-30], "cut short"),
    "pickle": (lambda: pickle.dumps(bf.Spline()), "not a saved fit"),
    "a bit in the text": (lambda: flipped(200), "CRC"),
    "a bit in an array": (lambda: flipped(len(GOOD) - 200), "CRC"),
    "other JSON": (lambda: pack({"format": "other"}), "another format"),
    "newer": (lambda: pack({"format": "backfit", "version": 99}), "version 99.*Upgrade backfit"),
    "no version": (lambda: pack({"format": "backfit", "version": 0}), "no valid version"),
    "zip bomb": (lambda: pack(" " * 10**7, b"", zipfile.ZIP_DEFLATED), "compressed"),
    "claimed size": (lambda: with_claimed_size(2**31), "oversized"),
    "huge shape": (lambda: of_array([10**6, 10**6]), "larger than the file"),
    "huge and empty": (lambda: of_array([0, 10**12], raw=b""), "larger than the file"),
    "negative shape": (lambda: of_array([-1]), "no valid shape"),
    "spare bytes": (lambda: of_array([0]), "more bytes"),
    "object array": (lambda: of_array([1], "|O"), "unknown type"),
    "bad flag": (lambda: of_array([1], "|b1", b"\2"), "neither 0 nor 1"),
    "bad text": (lambda: of_array([1], "<U1", b"\xff" * 4), "not Unicode"),
    "huge range": (lambda: of_objects([items("range", 0, 10**12, 1)]), "larger than the file"),
    "huge repeat": (
        lambda: of_objects(
            [items("scalar", {"array": 0}), items("repeat", {"object": 0}, 10**12)], *SCALAR
        ),
        "larger than the file",
    ),
    "deep JSON": (lambda: pack("[" * 10**5), "RecursionError"),
    "deep objects": (lambda: of_objects(chain(100, 1)), "nested too deeply"),
    "deep by steps": (
        lambda: of_objects([*chain(100, 1), items("list", *({"object": k} for k in range(100)))]),
        "nested too deeply",
    ),
    "circle": (lambda: of_objects([items("list", {"object": 0})]), "in a circle"),
    "doubling": (lambda: of_objects(chain(60, 2)), "references that repeat"),
    "dangling": (lambda: of_objects([items("list", {"array": -1})]), "leads nowhere"),
    "a module's name": (lambda: of_objects([items("os.system", "")]), "unknown type 'os.system'"),
    "no fit": (lambda: of_objects([items("list")]), "holds no fit"),
    "another field": (lambda: edited("sites", __class__=1), "wrong fields"),
    "a bad setting": (lambda: edited("loess", degree=9), "degree must lie"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_clear_error_with_little_memory(case, tmp_path):
    make, message = CASES[case]
    (path := tmp_path / "bad").write_bytes(make())
    bf.load(FILES / "v1" / "loess.backfit")  # Imports take memory too.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"Cannot load .*bad': .*{message}"):
            bf.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_a_formula_in_a_file_cannot_run_code(tmp_path):
    head, arrays = unpack((FILES / "v1" / "lm_aliased.backfit").read_bytes())
    trace = tmp_path / "ran"
    text = json.dumps(head).replace("I(x + z)", f"open('{trace.as_posix()}', 'w')")
    (tmp_path / "bad").write_bytes(pack(text, arrays))
    with pytest.raises(ValueError, match="not a function that a formula can use"):
        bf.load(tmp_path / "bad").predict({"x": [0.5], "z": [0.5]})
    assert not trace.exists()


def test_negative_weights_do_not_reach_the_median(tmp_path):
    head, arrays = unpack((FILES / "v1" / "running_median.backfit").read_bytes())
    w = sample()["w"][1:]
    changed = arrays.replace(w.tobytes(), (w * (-1) ** np.arange(len(w))).tobytes())
    (tmp_path / "bad").write_bytes(pack(head, changed))
    with pytest.raises(ValueError, match="valid weights"):
        _ = bf.load(tmp_path / "bad").press


def test_fuzzing_crashes_nothing():
    """In a process of its own, so that a crash is a failure like any other."""

    command = [sys.executable, "-m", "storage.fuzz", "80"]
    counts = json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[1], timeout=300)
    )
    assert min(counts[outcome] for outcome in ("refused", "raised", "answered")) > 5
