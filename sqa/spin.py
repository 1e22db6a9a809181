"""Matrices over spin, and what a reference sees of a string with open spin labels."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import factorial, prod

from sqa.spaces import SPIN, Index
from sqa.tensors import DELTA, Factor, Operator, Tensor, Term, exchange

_Part = tuple[Fraction, tuple[Factor, ...], tuple[Operator, ...]]


class SpinMatrix(Tensor):
    """A diagonal matrix over spin. A density that holds it has the `prefix` in its name, and the state `bra`."""

    trace: int
    prefix: str
    bra: str


def _spin_matrix(name: str, latex: str, trace: int, prefix: str, bra: str) -> SpinMatrix:
    matrix = SpinMatrix(name, 2, exchange(2, [0], [1]), latex)
    matrix.trace, matrix.prefix, matrix.bra = trace, prefix, bra
    return matrix


spin_z = _spin_matrix("spin_z", r"\sigma^z_{#1#2}", 0, "s", "polarized")
"""Pauli's matrix: 1 for alpha and -1 for beta."""

spin_projector = _spin_matrix("spin_projector", "P_{#1#2}", 2, "p", "projected")
"""The projector on one total spin, over its weight, between states that doublet operators make of a multiplet.

Between them, a spin-free operator is a + b S·σ. So the member of the multiplet with Ms = S is enough, and there the
projector is δ + k spin_z, with one number k for each total spin.
"""


def multiply_spin_matrices(term: Term) -> tuple[int, Term]:
    """(scale, term) without the trace of a spin matrix, and without a square of `spin_z`."""
    matrices = [n for n, factor in enumerate(term.factors) if isinstance(factor.tensor, SpinMatrix)]
    for n in matrices:
        matrix, (left, right) = term.factors[n]
        if left == right and isinstance(matrix, SpinMatrix):
            return matrix.trace, term._replace(factors=term.factors[:n] + term.factors[n + 1 :])
    for m, n in combinations((n for n in matrices if term.factors[n].tensor == spin_z), 2):
        ends = [*term.factors[m].indices, *term.factors[n].indices]
        if shared := next((index for index in ends if ends.count(index) == 2), None):
            others = (factor for place, factor in enumerate(term.factors) if place not in (m, n))
            return 1, term._replace(factors=(*others, Factor(DELTA, tuple(i for i in ends if i != shared))))
    return 1, term


def average_over_spin(operators: tuple[Operator, ...]) -> Iterator[_Part]:
    """(weight, deltas of the open spins, spin-free string), for a string with as many creators as annihilators.

    A singlet, or the equal-weight ensemble of a multiplet, sees only this part of the string.
    """
    spins, creators, annihilators = _open_spins(operators)
    for outer in permutations(annihilators):
        deltas = tuple(Factor(DELTA, (spins[m], spins[n])) for m, n in zip(creators, outer, strict=True))
        for inner in permutations(annihilators):
            closed = {
                n: Index(SPIN, f"#pair{k}") for k, pair in enumerate(zip(creators, inner, strict=True)) for n in pair
            }
            string = tuple(op._replace(spin=closed[n]) if n in closed else op for n, op in enumerate(operators))
            yield _weingarten(tuple(map(outer.index, inner))), deltas, string


def resolve_spin(operators: tuple[Operator, ...], closed: Collection[Index]) -> Iterator[_Part]:
    """As `average_over_spin`, for a state of definite Ms. The spins in `closed` are paired already.

    Only strings that keep Ms survive. So each open creator pairs with an annihilator of its spin, and that spin is
    picked by (δ ± spin_z)/2, both among the open labels and within the string.
    """
    spins, creators, annihilators = _open_spins(operators, closed)
    choices = list(product((False, True), repeat=len(creators)))
    for partners, outer, inner in product(permutations(annihilators), choices, choices):
        factors, names = [], {}
        for k, (m, n, is_outer, is_inner) in enumerate(zip(creators, partners, outer, inner, strict=True)):
            names[m], names[n] = Index(SPIN, f"#pair{k}"), Index(SPIN, f"#pair{k}" + "'" * is_inner)
            factors.append(Factor(spin_z if is_outer else DELTA, (spins[m], spins[n])))
            factors += [Factor(spin_z, (names[m], names[n]))] * is_inner
        string = tuple(op._replace(spin=names.get(n, op.spin)) for n, op in enumerate(operators))
        yield _pairing_weight(tuple(a != b for a, b in zip(outer, inner, strict=True))), tuple(factors), string


def _open_spins(
    operators: tuple[Operator, ...], closed: Collection[Index] = ()
) -> tuple[dict[int, Index], list[int], list[int]]:
    """By their positions, the spins that join no creator to an annihilator; and the positions of each kind."""
    labels = {(creates, spin) for creates, _, spin in operators}
    spins = {n: s for n, (creates, _, s) in enumerate(operators) if s and (not creates, s) not in labels}
    spins = {n: spin for n, spin in spins.items() if spin not in closed}
    return spins, [n for n in spins if operators[n].creates], [n for n in spins if not operators[n].creates]


@cache
def _pairing_weight(signed: tuple[bool, ...]) -> Fraction:
    """The coefficient of some signs in 1 / (2^n nα! nβ!), since nα! nβ! pairings fit the same spins."""
    n = len(signed)
    terms = (
        Fraction(prod(z for z, counts in zip(signs, signed, strict=True) if counts))
        / (factorial(signs.count(1)) * factorial(signs.count(-1)))
        for signs in product((1, -1), repeat=n)
    )
    return sum(terms, Fraction(0)) / 4**n


@cache
def _weingarten(permutation: tuple[int, ...]) -> Fraction:
    """The pseudo-inverse of the overlap 2^cycles between two ways to pair n spins, as a sum over their total spin."""
    n = len(permutation)

    def character(order: tuple[int, ...], k: int) -> int:
        # Of the representation with spin n/2 - k: the sets of k that stay in place, less those of k - 1.
        fixed = [
            sum({order[m] for m in chosen} == set(chosen) for chosen in combinations(range(n), size))
            for size in range(k + 1)
        ]
        return fixed[k] - (fixed[k - 1] if k else 0)

    identity = tuple(range(n))
    terms = (
        Fraction(character(identity, k) ** 2 * character(permutation, k), n - 2 * k + 1) for k in range(n // 2 + 1)
    )
    return sum(terms, Fraction(0)) / factorial(n) ** 2
