"""Single-reference results against SymPy, and the numbers of coupled-cluster diagrams."""

import numpy as np
import pytest
import sympy
from sympy.physics import secondquant as sq

from benchmarks.algebra import with_sqa
from examples.ccsd import OCC, VIR, axes, operator, string
from sqa import (
    Expression,
    Kind,
    Space,
    Tensor,
    delta,
    expectation,
    similarity_transform,
    to_sympy,
)
from sqa import excitation as E
from tests import random_algebra
from tests.random_algebra import random_term, seeded


def from_sympy(expression, tensors, spaces):
    """Reads products of tensors and deltas, so that SymPy's result can be compared whatever its dummies are."""

    def index(symbol):
        name = f"d{symbol.dummy_index}" if symbol.is_Dummy else symbol.name
        return spaces[bool(symbol.assumptions0.get("above_fermi"))].index(name)

    def factor(item):
        if item.is_Rational:
            return (Expression() + item.p) / item.q
        if item.is_Pow:
            return factor(item.base) * factor(item.base)
        if isinstance(item, sympy.KroneckerDelta):
            return delta(*map(index, item.args))
        slots = item.indices if item.is_Indexed else (*item.upper, *item.lower)
        name = str(item.base if item.is_Indexed else item.symbol)
        return tensors[name, len(slots)](*map(index, slots))

    total = Expression()
    for term in sympy.Add.make_args(expression):
        total += np.prod([factor(item) for item in sympy.Mul.make_args(term)])
    return total


def sympy_expectation(expression):
    return sq.evaluate_deltas(sq.wicks(expression.expand(), keep_only_fully_contracted=True).expand())


def tensors_of(*expressions):
    return {(t.name, t.rank): t for each in expressions for term, _ in each for t, _ in term.factors}


@pytest.mark.parametrize(("rank", "terms"), [(2, [3, 14, 31]), (3, [3, 15, 37, 47])])
def test_coupled_cluster_has_as_many_terms_as_in_wickd(rank, terms):
    assert with_sqa(rank) == terms


def test_the_ccd_doubles_agree_with_sympy():
    """SymPy gets the operators and does all commutators and contractions itself."""
    hamiltonian = operator("f", 1, [OCC, VIR], [OCC, VIR]) + operator("v", 2, [OCC, VIR], [OCC, VIR])
    cluster, bra = operator("t", 2, [VIR], [OCC]), string(*axes(2)).adjoint()
    ours = expectation(bra * similarity_transform(hamiltonian, cluster, 2))
    h, first, second, left = map(to_sympy, (hamiltonian, cluster, cluster, bra))
    # T annihilates the bra <0|, and <doubles|T T vanishes.
    series = h + h * first - first * h + h * first * second / 2 - first * h * second
    assert len(ours) == 18
    assert from_sympy(sympy_expectation(left * series), tensors_of(hamiltonian, cluster), (OCC, VIR)) == ours


@seeded(12)
def test_random_expectation_values_agree_with_sympy(rng):
    spaces = random_algebra.OCC, random_algebra.VIR
    expression = Expression()
    while not expectation(expression):
        expression = Expression.of(random_term(rng, spaces, operators=rng.choice([4, 6])))
    assert from_sympy(sympy_expectation(to_sympy(expression)), tensors_of(expression), spaces) == expectation(
        expression
    )


def test_what_secondquant_lacks_becomes_plain_sympy():
    x, y = Space("a", "xy", Kind.ACTIVE).indices("x y")
    converted = to_sympy(Tensor("u", 1)(x) * E(x, y) * delta(*OCC.indices("i i")) / 3)
    assert str(converted) == "no*u[_x]*create(_x, _σ)*annihilate(y, _σ)/3"
