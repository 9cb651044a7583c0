"""Random operators, each with a twin that evaluates it directly on an image."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import definitions
import examples
import numpy as np
from hypothesis import strategies as st

from morphchain import operators as ops


class Twin(NamedTuple):
    operator: ops.Operator
    direct: Callable  # of (image, mode, fill)


def neighbours(mask, image, mode, fill, mirrored=False):
    offsets = (np.argwhere(mask) - np.array(mask.shape) // 2) * (-1 if mirrored else 1)
    return [definitions.shifted(image, offset, mode, fill) for offset in offsets]


def ranked(mask, k):
    def direct(*arguments):
        cells = neighbours(mask, *arguments)
        highest = reduce(np.maximum, cells)
        return np.where(highest != highest, highest, np.sort(cells, axis=0)[-k])

    return Twin(ops.rank(mask, k), direct)


def eroding(mask):
    return Twin(ops.erode(mask), lambda *a: reduce(np.minimum, neighbours(mask, *a)))


def dilating(mask):
    return Twin(ops.dilate(mask), lambda *a: reduce(np.maximum, neighbours(mask, *a, True)))


def matching(mask, seed):
    hit = mask & (np.random.default_rng(seed).random(mask.shape) < 0.5)

    def direct(*arguments):
        cells = zip(neighbours(mask, *arguments), hit[mask], strict=True)
        return np.all([cell == wanted for cell, wanted in cells], axis=0)

    return Twin(ops.hit_or_miss(np.where(mask, hit, np.nan)), direct)


def tabled(mask, seed):
    mask = np.pad(
        mask & (np.cumsum(mask).reshape(mask.shape) < 8), [(0, 1 - n % 2) for n in mask.shape]
    )
    table = np.random.default_rng(seed).random(1 << mask.sum()) < 0.5

    def direct(*arguments):
        return table[
            sum(cell.astype(int) << i for i, cell in enumerate(neighbours(mask, *arguments)))
        ]

    return Twin(ops.from_table(mask, table, order="C"), direct)


JOINS = {
    "&": lambda a, b: Twin(a[0] & b[0], lambda *x: np.minimum(a[1](*x), b[1](*x))),
    "|": lambda a, b: Twin(a[0] | b[0], lambda *x: np.maximum(a[1](*x), b[1](*x))),
    ">>": lambda a, b: Twin(a[0] >> b[0], lambda image, *x: b[1](a[1](image, *x), *x)),
    "^": lambda a, b: Twin(a[0] ^ b[0], lambda *x: a[1](*x) ^ b[1](*x)),
    "&~": lambda a, b: Twin(a[0] & ~b[0], lambda *x: a[1](*x) & ~b[1](*x)),
    "~>>": lambda a, b: Twin(~a[0] >> b[0], lambda image, *x: b[1](~a[1](image, *x), *x)),
}


def twins(ndim, increasing=False, longest=None, leaves=6):
    masks = examples.footprints(ndim, longest or (5 if ndim == 2 else 3))
    simple = [
        st.just(Twin(ops.identity, lambda image, *_: image)),
        st.builds(eroding, masks),
        st.builds(dilating, masks),
        st.builds(lambda mask, n: ranked(mask, 1 + n % int(mask.sum())), masks, examples.seeds),
    ]
    joins = ["&", "|", ">>"]
    if not increasing:
        simple += [st.builds(leaf, masks, examples.seeds) for leaf in (matching, tabled)]
        joins = list(JOINS)
    return st.recursive(
        st.one_of(simple),
        lambda parts: st.builds(
            lambda j, a, b: JOINS[j](a, b), st.sampled_from(joins), parts, parts
        ),
        max_leaves=leaves,
    )
