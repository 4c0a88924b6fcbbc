"""Trees by trying every split, and pruning by recursion."""

import itertools

import numpy as np
from scipy.special import rel_entr


def deviance(y, w, binomial=False):
    mean = np.average(y, weights=w)
    if binomial:
        return 2 * w @ (rel_entr(y, mean) + rel_entr(1 - y, max(1 - mean, 0)))
    return w @ (y - mean) ** 2


def candidates(x):
    """The flags of one side of every split."""
    values = np.unique(x)
    if x.dtype.kind != "U":
        return [x < value for value in values[1:]]
    subsets = (s for k in range(1, len(values)) for s in itertools.combinations(values[1:], k))
    return [np.isin(x, subset) for subset in subsets]


def grow(columns, y, w, leaves=np.inf, min_leaf=5, min_split=2, binomial=False):
    """Nodes, each with its rows, its deviance and its children."""

    def node(rows):
        own = {"rows": rows, "deviance": deviance(y[rows], w[rows], binomial), "gain": 1e-9}
        for x in columns if len(rows) >= min_split else ():
            for flags in candidates(x[rows]):
                sides = rows[flags], rows[~flags]
                if min(map(len, sides)) >= min_leaf:
                    gain = own["deviance"] - sum(deviance(y[s], w[s], binomial) for s in sides)
                    if gain > own["gain"] + 1e-9:
                        own |= {"gain": gain, "sides": sides}
        return own

    ends = [root := node(np.arange(len(y)))]
    while len(ends) < leaves and any("sides" in end for end in ends):
        best = ends.pop(int(np.argmax([end["gain"] for end in ends])))
        best["children"] = [node(rows) for rows in best["sides"]]
        ends += best["children"]
    return root


def prune(node, cost):
    """The leaves of the smallest subtree that minimizes deviance + cost * leaves."""
    below = [leaf for child in node.get("children", ()) for leaf in prune(child, cost)]
    total = sum(leaf["deviance"] + cost for leaf in below)
    return below if below and total < node["deviance"] + cost - 1e-9 else [node]


def fitted(leaves, y, w):
    out = np.empty(len(y))
    for leaf in leaves:
        out[leaf["rows"]] = np.average(y[leaf["rows"]], weights=w[leaf["rows"]])
    return out
