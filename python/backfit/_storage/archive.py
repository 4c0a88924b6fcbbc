"""The container: an uncompressed zip of one JSON text and one run of arrays."""

from __future__ import annotations

import contextlib
import errno
import json
import math
import os
import re
import shutil
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from backfit import __version__
from backfit._data.types import read_only

FORMAT_VERSION = 2  # the one that is written
_TEXT, _ARRAYS = "fit.json", "arrays.bin"
_MOST_TEXT = 1 << 28
_STEP = 1 << 22  # bytes that are copied at a time
DTYPES = re.compile(r"\|[biu]1|<[iu][248]|<f[248]|<[Mm]8(\[\d{0,6}[A-Za-z]{1,2}\])?|<U[1-9]\d{0,6}")


class Document(NamedTuple):
    """The content of a file. Objects refer to each other, and to arrays, by position."""

    version: int
    root: int
    objects: list[Any]
    arrays: list[Any]


class UnreadableError(ValueError):
    """What is wrong with a file, as the end of a sentence."""


def damaged(why: str) -> UnreadableError:
    """The error for a file that no release would have written."""
    return UnreadableError(f"it is damaged, or is not a saved fit ({why}).")


def write(document: Document, path: str) -> None:
    """Replace the file at once, or leave it as it was."""
    head = {"format": "backfit", "version": document.version, "writer": __version__}
    layouts = [_layout(array) for array in document.arrays]
    body = {"root": document.root, "objects": document.objects, "arrays": layouts}
    text = json.dumps(head | body, allow_nan=False, separators=(",", ":")).encode()
    if len(text) > _MOST_TEXT:
        raise ValueError(f"The fit has too many labels to save: over {_MOST_TEXT:,} bytes of text.")
    with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_TEXT), text)  # With no date, equal fits give equal files.
        member = zipfile.ZipInfo(_ARRAYS)
        member.file_size = sum(array.nbytes for array in document.arrays)  # It decides on zip64.
        with archive.open(member, "w") as stream:
            for array, layout in zip(document.arrays, layouts, strict=True):
                flat = array.astype(layout["dtype"], copy=False).ravel(layout["order"])
                stream.write(flat.view(np.uint8).data)


def _layout(array: Any) -> dict[str, Any]:
    """The order in memory is kept, as it decides how sums round."""
    is_by_column = not array.flags.c_contiguous and abs(array.strides[0]) < abs(array.strides[-1])
    return {
        "dtype": array.dtype.newbyteorder("<").str,
        "shape": array.shape,
        "order": "F" if is_by_column else "C",
    }


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    target = os.path.realpath(path)  # A link stays a link.
    folder, exists = os.path.dirname(target), os.path.exists(target)
    if path.endswith(("/", os.sep)) or (exists and not os.path.isfile(target)):
        raise ValueError(f"{path!r} is a folder or a device. Give the name of a file.")
    temporary = os.path.join(folder, f".backfit-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if exists:
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.filename == temporary:
            raise OSError(error.errno, error.strerror, path) from None
        raise
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read(path: str, newest: int) -> Document:
    """Nothing is allocated until the file is seen to hold that many bytes."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            with zipfile.ZipFile(file) as archive:
                head = _head(archive.read(_member(archive, _TEXT, min(size, _MOST_TEXT))), newest)
                member = _member(archive, _ARRAYS, size)
                with archive.open(member) as stream:
                    arrays = _read_arrays(head["arrays"], stream, member.file_size)
                return Document(head["version"], head["root"], head["objects"], arrays)
        except UnreadableError:
            raise
        except OSError as error:
            if error.errno != errno.EINVAL:  # That is a seek to a place that cannot be.
                raise
            raise damaged("an offset is out of range") from None
        except (zipfile.BadZipFile, EOFError, struct.error) as error:
            raise damaged(f"it may be cut short: {error or 'it ends early'}") from None
        except (ValueError, TypeError, KeyError, RuntimeError, OverflowError) as error:
            raise damaged(f"{type(error).__name__}: {error!s:.200}") from None


def _member(archive: zipfile.ZipFile, name: str, most: int) -> zipfile.ZipInfo:
    if name not in archive.namelist():
        raise damaged(f"it has no {name}")
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_STORED:
        raise damaged(f"{name} is compressed; store it again with zip -0")
    if member.file_size != member.compress_size or member.file_size > most:
        raise damaged(f"{name} is oversized, at {member.file_size:,} bytes")
    return member


def _head(text: bytes, newest: int) -> dict[str, Any]:
    head = json.loads(text)
    if not isinstance(head, dict) or head.get("format") != "backfit":
        raise damaged("it has another format")
    if type(version := head["version"]) is not int or version < 1:
        raise damaged("it has no valid version")
    if version > newest:
        raise UnreadableError(
            f"it has format version {version}, from backfit {head.get('writer')!s:.40}, and "
            f"backfit {__version__} reads up to version {newest}. Upgrade backfit."
        )
    return head


def _read_arrays(layouts: list[Any], stream: IO[bytes], size: int) -> list[Any]:
    arrays, left = [], size
    for layout in layouts:
        shape = layout["shape"]
        if not DTYPES.fullmatch(layout["dtype"]) or layout["order"] not in ("C", "F"):
            raise damaged("an array has an unknown type")
        if len(shape) > 8 or not all(type(k) is int and k >= 0 for k in shape):
            raise damaged("an array has no valid shape")
        dtype = np.dtype(layout["dtype"])
        left -= math.prod(shape) * dtype.itemsize
        if left < 0 or math.prod(k or 1 for k in shape) > max(size, 1 << 20):
            raise damaged("an array is larger than the file")
        array = _filled(np.empty(math.prod(shape), dtype), stream)
        array = array.astype(dtype.newbyteorder("="), copy=False)
        arrays.append(read_only(array).reshape(shape, order=layout["order"]))
    if left or stream.read(1):  # Reading to the end also tests the checksum.
        raise damaged("it has more bytes than its arrays")
    return arrays


def _filled(array: Any, stream: IO[bytes]) -> Any:
    raw = array.view(np.uint8)
    for first in range(0, len(raw), _STEP):
        part = raw[first : first + _STEP]
        part.data[:] = stream.read(len(part))
    if array.dtype.kind == "b" and raw.max(initial=0) > 1:
        raise damaged("a flag is neither 0 nor 1")
    if array.dtype.kind == "U" and raw.view("<u4").max(initial=0) > 0x10FFFF:
        raise damaged("a text is not Unicode")
    return array
