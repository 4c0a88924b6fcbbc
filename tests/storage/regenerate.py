"""Write the committed files of the current format: `python -m storage.regenerate`, in tests/."""

import argparse
import json
import shutil
import sys
from pathlib import Path

from backfit._storage.archive import FORMAT_VERSION
from backfit._storage.schema import types_by_name
from storage.kinds import KINDS, ONLY_ROWLESS, ROWLESS, fitted, quietly
from storage.probes import answers, main_questions

FILES = Path(__file__).parent / "files"


def snapshot():
    """The fields of each type, and the figures of each fit without rows."""
    return {
        name: sorted(
            [*stored.fields, *(f"figure {f}" for f in getattr(stored.cls, "_figures", ()))]
        )
        for name, stored in sorted(types_by_name().items())
    }


def stale_lines():
    """The types whose classes declare other fields than the table lists."""
    return [
        f"In types.toml, {name} lists {stored.attributes}, but its class has {stored.declared}."
        for name, stored in types_by_name().items()
        if stored.declared is not None and set(stored.declared) != set(stored.attributes)
    ]


def write_lines(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unreleased", action="store_true", help="replace this version's files")
    is_unreleased, folder = parser.parse_args().unreleased, FILES / f"v{FORMAT_VERSION}"
    if stale := stale_lines():
        sys.exit("\n".join(stale))
    if folder.exists() and not is_unreleased:
        sys.exit(f"{folder} exists. Add a version, or if no release wrote this one, --unreleased.")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    expected = {}
    for kind in KINDS | ONLY_ROWLESS:
        fit = fitted(kind)
        if kind in KINDS:
            fit.save(folder / f"{kind}.backfit")
        if kind in ROWLESS or kind in ONLY_ROWLESS:
            quietly(lambda: fit.save(folder / f"{kind}.rowless.backfit", rows=False))  # noqa: B023
        expected[kind] = answers(main_questions(fit))
    write_lines(folder / "expected.json", expected)
    write_lines(folder / "schema.json", snapshot())
    print(f"Wrote {sum(path.stat().st_size for path in folder.iterdir()):,} bytes to {folder}.")


if __name__ == "__main__":
    main()
