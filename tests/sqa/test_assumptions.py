"""What sqa takes for granted is either told to it, or checked."""

import numpy as np
import pytest

from generator import check, emit, load
from sqa import (
    REFERENCE,
    SPIN,
    Kind,
    Space,
    State,
    annihilate,
    commutator,
    create,
    evaluate,
    excitation,
    expectation,
    fock_matrix,
    spin_projector,
)
from tests.random_algebra import ACT, OCC, TENSORS, VIR

x, y, z, w, p, q = ACT.indices("x y z w p q")
(i, j), a, (sigma, tau) = OCC.indices("i j"), VIR.index("a"), SPIN.indices("σ τ")
u, m, s, *_ = TENSORS


@pytest.mark.parametrize(("charge", "kept"), [(None, 4), (1, 2), (-1, 1), (0, 1), (2, 0)])
def test_a_charge_drops_the_densities_that_vanish(charge, kept):
    operator = u(x) * (annihilate(x) + create(x) + m(y, z) * create(y) * annihilate(z) * annihilate(x))
    operator = State("ion", charge=charge).bra() * (operator + m(x, y) * create(x) * annihilate(y))
    assert len(expectation(operator)) == kept
    assert check({"element": (operator, ())}, sizes={ACT: 5}, electrons=3)["element"] < 1e-12


def test_a_charge_drops_what_no_spin_free_density_could_hold():
    ion = State("ion", charge=1)
    operator = ion.bra(sigma) * (annihilate(x, sigma) + create(x, sigma))
    assert str(expectation(operator)) == "tdm_ion_d_ref[x]"
    assert expectation(ion.bra(sigma) * excitation(x, y)) == 0
    assert check({"dyson": (operator, (x,))})["dyson"] < 1e-12


def test_an_intermediate_state_has_the_charge_of_its_definition():
    ((definition, _),) = u(x) * annihilate(x) * State("ion", charge=1).ket()
    assert State("w", definition).charge == 2
    assert expectation(State("w", definition).ket() * create(x)) == 0
    with pytest.raises(ValueError, match="charge 2 by its definition"):
        State("w", definition, charge=1)


def test_few_electrons_have_no_high_densities():
    operator = excitation(x, y) * excitation(z, w) * excitation(p, q)
    two = expectation(operator, electrons=2)
    assert "dm3" in str(expectation(operator)) and "dm3" not in str(two) and "dm2" in str(two)
    assert expectation(State("ion", charge=1).ket() * create(x) * create(y) * annihilate(z), electrons=1) == 0
    assert check({"k": (operator, (x, y, z, w, p, q))}, emitted(two), sizes={ACT: 3}, electrons=2)["k"] < 1e-12


def emitted(expression):
    return load(emit({"k": (expression, (x, y, z, w, p, q))}, {ACT: 8}))


def test_states_of_one_name_do_not_merge():
    first, second = (State("w", next(iter(tensor(x, y) * create(x) * annihilate(y)))[0]) for tensor in (m, s))
    assert len(expectation(first.ket() - second.ket())) == 2


def test_a_state_may_have_the_name_of_a_spin_matrix():
    assert check({"k": (State("projected").bra() * excitation(x, y), (x, y))})["k"] < 1e-12


ION = State("ion")
TWIN = Space("o", "mn", Kind.OCCUPIED)
FIXED = Space("f", "f", Kind.LABEL, dimension=3)
TRIANGLE = np.triu(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: expectation(ION.bra(sigma) * ION.ket(tau)), "σ is open"),
        (lambda: expectation(ION.bra(sigma) * excitation(x, y)), "σ is open"),
        (lambda: expectation(ION.bra(sigma) * annihilate(x, tau)), "σ is open"),
        (lambda: expectation(ION.bra(sigma) * m(sigma, tau) * annihilate(x, tau)), "σ is open"),
        (lambda: expectation(spin_projector(sigma, tau) * create(x, sigma) * annihilate(y, tau)), "averaged=False"),
        (lambda: create(x) * ION.ket() * ION.bra() * annihilate(y), "a ket before a bra"),
        (lambda: commutator(excitation(x, x), ION.ket()), "is a state"),
        (lambda: expectation(excitation(x, y)) - expectation(create(x) * annihilate(y)), "use one kind"),
        (lambda: expectation(excitation(x, y)) * expectation(create(z) * annihilate(w)), "use one kind"),
        (lambda: Space("n", "n", Kind.OCCUPIED, dimension=-1), "dimension -1"),
        (lambda: REFERENCE.bra(x), "takes no labels"),
        (lambda: expectation(excitation(x, x), electrons=-1), "electrons counts"),
        (lambda: evaluate(s(i, j), {"s_oo": TRIANGLE}, {OCC: 3}, (i, j)), "must equal s_oo.transpose"),
        (lambda: fock_matrix(s(i, a) * create(a) * annihilate(i), {"s": TRIANGLE}, {OCC: 2, VIR: 1}), "symmetry"),
        (
            lambda: evaluate(u(i) * u(TWIN.index("m")), {"u_o": [1.0]}, {OCC: 1, TWIN: 1}, (i, TWIN.index("m"))),
            "symbol",
        ),
        (lambda: evaluate(u(i) * u(i), {"u": [1.0]}, {OCC: 1, FIXED: 2}), "dimension 3, not 2"),
    ],
)
def test_a_broken_assumption_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
