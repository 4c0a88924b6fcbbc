"""Settings of the site: ``python -m sphinx -W -q docs build/site``.

The front page is the README, and the reference is made from the public lists of the package.
"""

import inspect
import re
from pathlib import Path

import backfit as bf
from backfit._data.terms import Term
from backfit._gam.fitted_terms import FittedTerm, FittedTerms

DOCS = Path(__file__).parent
# Users reach these through fits and terms, and never import them.
REACHED = (FittedTerms, FittedTerm, Term)

project = "backfit"
release = bf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"backfit {release}"
html_show_copyright = html_copy_source = False
smartquotes_action = "D"  # only dashes: primes and quotes in formulas stay
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

# The page of the reference for each folder of the package.
TOPICS = {
    "_smoothers": "Smoothers",
    "_additive": "Additive models",
    "_data": "Parametric terms and warnings",
    "_likelihoods": "Survival, matched and ordinal data",
    "_adaptive": "Selection, MARS, trees and interactions",
    "_transform": "Transformations",
    "_seasonal": "Seasonal series",
    "_linear": "Linear models",
    "_hatlink": "HATLINK",
    "_inference": "Tests, influence and resampling",
    "_report": "Tables and summaries",
    "_storage": "Saved fits",
}
# Folders that have no page of their own, and the folder on whose page they stand.
GUESTS = dict.fromkeys(("_families", "_gam", "_local_likelihood", "_speckman"), "_additive")


def heading(text):
    """The title of a page."""
    return f"{text}\n{'=' * len(text)}\n"


def entry(name, value, public):
    """The directive for one name. A class shows what it inherits, up to a base with an entry."""
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    bases = [base for base in value.__mro__[1:] if base in public]
    foreign = [base for base in value.__mro__ if not base.__module__.startswith("backfit")]
    stops = bases[0].__mro__ if bases else foreign
    lines = [
        f".. autoclass:: {name}",
        "   :members:",
        "   :exclude-members: set_fit_request, set_score_request",  # scikit-learn's own
        f"   :inherited-members: {', '.join(base.__name__ for base in stops)}",
    ]
    if bases:
        lines += ["", f"   It also has all that `{bases[0].__name__}` has."]
    return "\n".join(lines) + "\n"


def package_pages():
    """The reference of `backfit` itself, by the name of the page."""
    named = {name: getattr(bf, name) for name in bf.__all__ if name != "datasets"}
    named |= {f"{kind.__module__}.{kind.__name__}": kind for kind in REACHED}
    entries = {folder: [] for folder in TOPICS}
    for name, value in sorted(named.items(), key=lambda item: inspect.isclass(item[1])):
        module, _, name = name.rpartition(".")
        directive = entry(name, value, named.values())
        folder = value.__module__.split(".")[1]
        entries[GUESTS.get(folder, folder)].append(
            f".. currentmodule:: {module or 'backfit'}\n\n{directive}"
        )
    return {
        folder[1:]: "\n".join([heading(TOPICS[folder]), *found])
        for folder, found in entries.items()
        if found
    }


def module_page(module):
    """The reference of a public module."""
    entries = [entry(name, getattr(module, name), []) for name in module.__all__]
    return "\n".join([heading(module.__name__), f".. automodule:: {module.__name__}\n", *entries])


def write_reference(app):
    """Bring the folder `reference` up to date."""
    for old in DOCS.glob("reference/*.rst"):
        old.unlink()
    (DOCS / "reference").mkdir(exist_ok=True)
    for name, text in REFERENCE.items():
        (DOCS / "reference" / f"{name}.rst").write_text(text, encoding="utf-8")


def add_contents(app, page, source):
    """Put the README in front, with the pages that it lists, and the reference under its page."""
    if page == "index":
        readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
        pages = "\n".join(re.findall(r"^\| \[.*?\]\(docs/(.+?)\.md\)", readme, re.MULTILINE))
        text = re.sub(r"\]\((?!http)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{text}\n```{{toctree}}\n:hidden:\n{pages}\n```\n"
    elif page == "reference":
        pages = "\n".join(f"reference/{name}" for name in REFERENCE)
        source[0] += f"\n```{{toctree}}\n:maxdepth: 2\n{pages}\n```\n"


def hide_constructors(app, what, name, value, options, signature, returns):
    """Results are made by functions, so their own arguments are of no use."""
    if what == "class" and (value in REACHED or signature in ("(state)", "(fit)")):
        return "", None
    return None


def keep_colons(app, what, name, value, options, lines):
    """Napoleon reads "a: b" on an attribute's first line as a type, so put a comment there."""
    if what in ("attribute", "property") and lines:
        lines[:0] = ["..", ""]


def list_no_members(app, domain, kind, content):
    """Keep the contents to functions and classes."""
    if kind in ("attribute", "method", "property"):
        content.parent["no-contents-entry"] = True


def setup(app):
    """Connect the steps above."""
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("object-description-transform", list_no_members)


REFERENCE = package_pages() | {
    name: module_page(getattr(bf, name)) for name in ("sklearn", "dask", "datasets")
}
