"""Tables of named columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from backfit._data.settings import nearest

_SHOWN_ROWS = 100


def format_number(value: float, is_probability: bool = False) -> str:
    """Four significant digits, or nothing for NaN."""
    if math.isnan(value):
        return ""
    if is_probability:
        return "<1e-16" if value < 1e-16 else f"{value:.1e}" if value < 1e-4 else f"{value:.4f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def escape(text: str) -> str:
    """Text that HTML shows as it is; MathJax would typeset what stands between dollars."""
    import html

    return html.escape(text).replace("$", "<span>$</span>")


class Table:
    """Named columns of one length, which print well in a terminal and in a notebook.

    ``table["name"]`` gives a column as an array, and ``len(table)`` the number of rows.

    Parameters
    ----------
    columns : mapping of str to array_like
        The columns, in order.
    title : str, optional
        A line above the table.
    """

    def __init__(self, columns: Mapping[str, Any], title: str = "") -> None:
        self._adopt({name: np.array(values) for name, values in columns.items()}, title)

    def _adopt(self, columns: dict[str, Any], title: str) -> None:
        """Take arrays that nothing else will change."""
        self._columns, self._title = columns, title
        if len({len(values) for values in self._columns.values()}) > 1:
            raise ValueError("The columns of a table must have one length.")
        for values in self._columns.values():
            values.flags.writeable = False

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._columns)

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            raise KeyError(f"No column {name!r} among {self.columns}.{nearest(name, self.columns)}")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def to_pandas(self) -> Any:
        """Convert the table.

        Returns
        -------
        pandas.DataFrame
        """
        import importlib

        return importlib.import_module("pandas").DataFrame(self._columns)

    def _cells(self) -> list[tuple[list[str], bool]]:
        """The header and cells of each column, and whether it is text."""
        out = []
        for name, values in self._columns.items():
            is_long = len(values) > _SHOWN_ROWS
            shown = (np.concatenate([values[:20], values[-5:]]) if is_long else values).tolist()
            is_probability = name.startswith("p_")
            cells = [
                format_number(v, is_probability) if isinstance(v, float) else str(v) for v in shown
            ]
            if is_long:
                cells.insert(20, "...")
            out.append(([name, *cells], values.dtype.kind in "UO"))
        return out

    def __repr__(self) -> str:
        columns = []
        for cells, is_text in self._cells():
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        lines.insert(1, "-" * max(map(len, lines), default=0))
        return "\n".join([self._title, *lines] if self._title else lines)

    def _repr_html_(self) -> str:
        columns = []
        for cells, is_text in self._cells():
            style = f' style="text-align:{"left" if is_text else "right"}"'
            tags = ["th"] + ["td"] * (len(cells) - 1)
            columns.append(
                [f"<{t}{style}>{escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True)]
            )
        head, *body = [f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True)] or [""]
        caption = f'<caption style="text-align:left">{escape(self._title)}</caption>'
        return f"<table>{caption}<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
