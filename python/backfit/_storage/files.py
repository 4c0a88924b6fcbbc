"""Saving and loading."""

from __future__ import annotations

import os
from typing import Any

from backfit._data.settings import check_flag
from backfit._inference.estimate import Frozen
from backfit._storage import archive
from backfit._storage.decode import decode
from backfit._storage.encode import encode


def save(fit: Frozen, path: str | os.PathLike[str], rows: bool) -> None:
    """See `Frozen.save`."""
    name = _file_name(path)
    document = encode(fit if check_flag("rows", rows) else fit._without_rows())
    try:
        _fit_from(document)
    except archive.UnreadableError as error:
        raise ValueError(
            f"This fit cannot be saved, as its file would not load: {error}"
        ) from error
    archive.write(document, name)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that its `save` method wrote, in this release or an earlier one.

    The file holds only arrays and JSON, and no code in it can run.

    Parameters
    ----------
    path : str or os.PathLike
        The file.

    Returns
    -------
    The fit, which uses the threads of this process and not those that it was fitted with.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import backfit as bf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bf.lm("y ~ x1 + x2", bf.datasets.hald()).save(f"{folder}/hald.backfit")
    ...     bf.load(f"{folder}/hald.backfit").coef.round(3)
    array([52.577,  1.468,  0.662])
    """
    name = _file_name(path)
    try:
        return _fit_from(archive.read(name, archive.FORMAT_VERSION))
    except archive.UnreadableError as error:
        raise ValueError(f"Cannot load {name!r}: {error}") from error.__cause__


def _file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    return os.fsdecode(path)


def _fit_from(document: archive.Document) -> Frozen:
    try:
        fit = decode(document)
    except (archive.UnreadableError, ImportError):
        raise
    except Exception as error:  # Wrong content can upset a constructor in any way.
        raise archive.damaged(f"{type(error).__name__}: {error!s:.200}") from error
    if not isinstance(fit, Frozen):
        raise archive.damaged("it holds no fit")
    return fit
