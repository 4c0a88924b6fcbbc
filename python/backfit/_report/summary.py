"""The summary of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from backfit._report.table import Table, escape, format_number


class Summary:
    """A report on a fit, which prints well in a terminal and in a notebook.

    Attributes
    ----------
    title : str
        What was fitted.
    facts : dict
        Single figures, by their labels.
    tables : dict of str to Table
        For a model, "terms" and "coefficients".
    notes : list of str
        The fit's warnings, and any approximation that it used.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, float | str],
        tables: Mapping[str, Table],
        notes: Sequence[str],
    ) -> None:
        self.title, self.facts = title, dict(facts)
        self.tables, self.notes = dict(tables), list(notes)

    def _pairs(self) -> list[tuple[str, str]]:
        return [
            (label, format_number(value) or "undefined" if isinstance(value, float) else str(value))
            for label, value in self.facts.items()
        ]

    def __repr__(self) -> str:
        import textwrap

        pairs = self._pairs()
        half = (len(pairs) + 1) // 2
        sides = []
        for side in (pairs[:half], pairs[half:]):
            width = max((len(label) + len(value) + 2 for label, value in side), default=0)
            sides.append([label + value.rjust(width - len(label)) for label, value in side] + [""])
        facts = "\n".join(
            f"{a}     {b}".rstrip() for a, b in zip(sides[0][:half], sides[1], strict=False)
        )
        notes = "\n".join(textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes)
        tables = [repr(table) for table in self.tables.values() if len(table)]
        return "\n\n".join(part for part in (self.title, facts, *tables, notes) if part)

    def _repr_html_(self) -> str:
        title = escape(self.title).replace("\n", "<br>")
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th><td>{escape(value)}</td></tr>'
            for label, value in self._pairs()
        )
        tables = "".join(table._repr_html_() for table in self.tables.values() if len(table))
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<div><p><b>{title}</b></p><table>{facts}</table>{tables}{notes}</div>"
