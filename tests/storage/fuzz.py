"""A seeded fuzzer of the loader: `python -m storage.fuzz ROUNDS [SEED]`, in tests/.

A file that loads is also asked for predictions and a summary, and some for all that they have
and a bootstrap. Those may raise, but not crash.
"""

import collections
import contextlib
import faulthandler
import io
import json
import os
import random
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np

import backfit as bf
from storage.probes import all_questions, main_questions
from storage.regenerate import FILES

ODD = [None, True, False, 0, 1, -1, 2, 3, 7, 2**31 - 1, -(2**31), 2**62, 10**30, 0.0, -1.0, 0.5]
ODD += [1e-300, 1e300, "", "x", "os.system", [], {}, {"float": "nan"}, {"float": "inf"}]
FLOATS = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e300, -1e300, 1e-300, 1e9]


def unpack(raw):
    with zipfile.ZipFile(io.BytesIO(raw)) as file:
        return json.loads(file.read("fit.json")), file.read("arrays.bin")


def pack(head, arrays=b"", compression=zipfile.ZIP_STORED):
    """A file with valid checksums. The head may be text already."""
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", compression) as file:
        file.writestr("fit.json", head if isinstance(head, str) else json.dumps(head))
        file.writestr("arrays.bin", arrays)
    return raw.getvalue()


def with_other_bytes(raw, rng):
    """Most changes go to the zip's own records, which no checksum covers."""
    raw = bytearray(raw)
    for _ in range(rng.choice([1, 1, 2, 8])):
        place = rng.choice([rng.randrange(40), -rng.randrange(1, 140), rng.randrange(len(raw))])
        raw[place] = rng.choice([0, 255, rng.randrange(256), raw[place] ^ 1 << rng.randrange(8)])
    return bytes(raw[: rng.randrange(len(raw))] if rng.random() < 0.1 else raw)


def with_other_content(raw, rng):
    head, stream = unpack(raw)
    stream, arrays = io.BytesIO(stream), []
    for layout in head["arrays"]:
        size = int(np.prod(layout["shape"])) * np.dtype(layout["dtype"]).itemsize
        arrays.append(np.frombuffer(stream.read(size), layout["dtype"]).reshape(layout["shape"]))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        if rng.random() < 0.6:
            k = rng.randrange(len(arrays))
            arrays[k] = _other_array(arrays[k], rng)
            head["arrays"][k] |= {"dtype": arrays[k].dtype.str, "shape": arrays[k].shape}
        else:
            _change_object(head, rng)
    return pack(head, b"".join(array.tobytes() for array in arrays))


def _other_array(array, rng):
    array, how = array.copy(), rng.randrange(8)
    if not array.size or array.dtype.kind not in "fib":
        return np.zeros(rng.randrange(3))
    if how < 4:
        odd = FLOATS if array.dtype.kind == "f" else [-1, -2, 0, 1, array.size, 2**31 - 1, -(2**31)]
        where = slice(None) if how == 0 else rng.randrange(array.size)
        array.reshape(-1)[where] = np.array(rng.choice(odd)).astype(array.dtype)
        return array
    if how == 4:
        return np.flip(array)
    if how == 5:
        return rng.choice([array.T, array.ravel(), array[None], array.astype(rng.choice("i?f"))])
    array = np.atleast_1d(array)
    axis = rng.randrange(array.ndim)
    size = array.shape[axis]
    return array.take(range(rng.choice([0, 1, size - 1, size + 1, 2 * size])), axis, mode="wrap")


def _change_object(head, rng):
    entry, other = rng.choices(head["objects"], k=2)
    parts = entry.get("fields", entry.get("items"))
    if not parts or rng.random() < 0.05:
        entry["type"] = other["type"]
        return
    key, how = rng.choice(list(parts) if "fields" in entry else range(len(parts))), rng.random()
    if how < 0.1:
        del parts[key]
    elif how < 0.6:
        parts[key] = rng.choice(ODD)
    else:
        kind = rng.choice(["array", "object"])
        parts[key] = {kind: rng.randrange(len(head[f"{kind}s"]))}


def try_file(path, is_thorough):
    """Loading either works or raises a ValueError."""
    try:
        fit = bf.load(path)
    except ValueError as error:
        assert str(error).startswith("Cannot load"), error
        return "refused"
    questions = [lambda: bf.bootstrap(fit, resamples=2)] * (is_thorough and hasattr(fit, "_refit"))
    with contextlib.suppress(Exception):
        questions += (all_questions if is_thorough else main_questions)(fit).values()
    answered = 0
    for question in questions:
        with contextlib.suppress(Exception):
            repr(question())
            answered += 1
    return "answered" if 0 < answered == len(questions) else "raised"


def fuzz(rounds, seed, folder):
    files, counts = sorted(FILES.glob("*/*.backfit")), collections.Counter()
    for number in range(seed, seed + rounds):
        rng = random.Random(number)
        original = rng.choice(files)
        change = with_other_bytes if number % 5 == 0 else with_other_content
        path = Path(folder) / f"{number}-{original.name}"  # After a crash, it is the one left.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path.write_bytes(change(original.read_bytes(), rng))
            faulthandler.dump_traceback_later(60, exit=True)
            counts[try_file(path, number % 16 == 1)] += 1
        path.unlink()
    faulthandler.cancel_dump_traceback_later()
    return counts


if __name__ == "__main__":
    faulthandler.enable()
    if sys.platform == "linux" and "ASAN_OPTIONS" not in os.environ:
        import resource

        # A changed count of rows asks for any amount of memory.
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    with tempfile.TemporaryDirectory(prefix="backfit-fuzz-") as scratch:
        print(json.dumps(fuzz(int(sys.argv[1]), int((sys.argv[2:] or [0])[0]), scratch)))
