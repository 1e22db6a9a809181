"""A string of operators of one spin, with its creators acting first.

Bra and ket then meet among strings with more electrons, which are fewer where the shell is more than half full.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb

import numpy as np
from scipy.sparse import coo_array, csr_array

from mradc_runtime.active.strings import ladder


def surplus(norb: int, created: int, nelec: int) -> int:
    """How many of the creators find no room on `nelec` electrons. Only their contractions remain."""
    return max(0, nelec + created - norb)


@lru_cache(64)
def to_holes(norb: int, created: int, annihilated: int, nelec: int) -> csr_array:
    """From the coefficients [Q,P] of Q† P to those [P',Q'] of P' Q'†, which does the same to `nelec` electrons.

    By Wick's theorem, the first is a sum of the second kind with any number of pairs contracted. Each is made as long
    as the longest by the operator that counts the empty orbitals, and so one matrix holds them all.
    """
    fewest = surplus(norb, created, nelec)
    terms = []
    for pairs in range(fewest, min(created, annihilated) + 1):
        left, right, added = created - pairs, annihilated - pairs, pairs - fewest
        factor = (-1) ** (left * right + added * (left + right)) / comb(norb - nelec - left, added)
        terms.append(factor * _contraction(norb, left, right, added).T @ _contraction(norb, left, right, pairs))
    exchanged = np.arange(terms[0].shape[0]).reshape(comb(norb, created - fewest), -1).T.ravel()
    return csr_array(sum(terms[1:], terms[0]))[exchanged]


def _contraction(norb: int, left: int, right: int, pairs: int) -> csr_array:
    """[Q'P', QP]: the sign with which Q and P are Q' and P' joined to one tuple of `pairs` orbitals."""
    rows, columns = ladder(norb, pairs, -left), ladder(norb, pairs, -right)
    signs = rows.sign[:, None] * columns.sign
    q, p, common = np.nonzero(signs)
    widths = comb(norb, right), comb(norb, right + pairs)
    places = q * widths[0] + p, rows.source[q, common] * widths[1] + columns.source[p, common]
    shape = comb(norb, left) * widths[0], comb(norb, left + pairs) * widths[1]
    return coo_array((signs[q, p, common], places), shape).tocsr()
