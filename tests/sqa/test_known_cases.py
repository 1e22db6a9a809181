"""The algebra, on cases that are known by hand."""

import doctest
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import sqa
from sqa import (
    SPIN,
    Expression,
    Factor,
    Kind,
    Space,
    State,
    Tensor,
    Term,
    annihilate,
    anticommutator,
    antisymmetric,
    coefficient,
    commutator,
    create,
    delta,
    evaluate,
    exchange,
    expectation,
    fock_matrix,
    generalized_normal_order,
    generalized_normal_product,
    normal_order,
    string_overlap,
    to_cumulants,
    to_densities,
    to_latex,
)
from sqa import excitation as E

i, j, k = Space("o", "ijkl", Kind.OCCUPIED).indices("i j k")
x, y, z, w = Space("a", "xyzw", Kind.ACTIVE).indices("x y z w")
a, b = Space("v", "abcd", Kind.VIRTUAL).indices("a b")
sigma = SPIN.index("σ")
f = Tensor("f", 2, exchange(2, [0], [1]))
t = Tensor("t", 4, antisymmetric(4, (0, 1), (2, 3)))


def test_anticommutation():
    assert anticommutator(create(x), annihilate(y)) == delta(x, y)
    assert anticommutator(create(x), annihilate(a)) == 0
    assert normal_order(create(i) * annihilate(j)) == delta(i, j) - annihilate(j) * create(i)


def test_generators_of_the_unitary_group():
    assert commutator(E(x, y), E(z, w)) == delta(y, z) * E(x, w) - delta(x, w) * E(z, y)


def test_equal_terms_merge_exactly():
    assert t(i, j, a, b) / 3 - t(j, i, a, b) / 6 == Fraction(1, 2) * t(i, j, a, b)
    assert f(i, j) * f(j, a) == f(a, k) * f(i, k)
    assert f(i, j) * t(i, j, a, b) == 0
    with pytest.raises(TypeError, match="exact"):
        0.5 * f(i, j)


def test_closed_loops_give_the_spin_factors():
    assert expectation(E(i, a) * E(b, j)) == 2 * delta(i, j) * delta(a, b)
    assert string_overlap(E(a, i), E(b, j)) == 2 * delta(i, j) * delta(a, b)


def test_reference_transition_and_state_to_state_densities():
    ion = State("ion")
    assert repr(expectation(E(x, y) * E(z, w))) == "dm2[w,z,y,x]\n+ dm1[w,x] δ[y,z]"
    assert repr(expectation(ion.bra(sigma) * annihilate(x, sigma))) == "tdm_ion_d_ref[x]"
    assert repr(expectation(ion.bra(sigma) * E(x, y) * ion.ket(sigma))) == "tdm_ion_cd_ion_00[x,y]"


def test_generalized_normal_product_has_no_expectation_value():
    assert expectation(generalized_normal_product(E(x, y))) == 0


def test_text_and_latex():
    expression = t(i, j, a, b) * create(a) * create(b) / 4 - 2 * f(i, j) * Tensor("e_0", 0)()
    assert repr(expression) == "1/4 t[i,j,a,b] a† b†\n- 2 e_0 f[i,j]"
    assert to_latex(expression) == (
        r"\tfrac{1}{4}\, t_{ijab}\, a^\dagger_{a} a^\dagger_{b} - 2\, \mathrm{e\_0}\, f_{ij}"
    )
    assert to_latex(t(i, j, a, b), {"t": "t^{#3#4}_{#1#2}"}) == "t^{ab}_{ij}"
    assert Tensor("g", 2, latex="(#1|#2)")(x, y)._repr_latex_() == "$(x|y)$"
    assert to_latex(expectation(E(x, y, z, w))) == r"\Gamma^{wy}_{zx}"
    assert to_latex(Expression()) == "0"
    matrix_element = State("ion").bra(sigma) * annihilate(x, sigma)
    assert to_latex(matrix_element) == r"\langle \mathrm{ion}_{\sigma }|\, a_{x\sigma }"


def test_generalized_normal_order_prints_its_braces():
    ordered = generalized_normal_order(create(x) * annihilate(y))
    assert repr(ordered) == "{x† y}\n+ dm1[x,y]"
    assert ordered._repr_latex_() == r"$\{a^\dagger_{x} a_{y}\} + \gamma^{x}_{y}$"


def test_coefficient_of_a_string():
    string = create(a) * annihilate(i)
    assert coefficient(f(b, j) * annihilate(j) * create(b) + f(j, k) * create(j) * annihilate(k), string) == -f(a, i)


def test_evaluation_takes_blocks_or_whole_arrays():
    whole = np.arange(25.0).reshape(5, 5)
    whole += whole.T
    sizes = {i.space: 2, a.space: 3}
    expression = f(i, b) * f(b, a) - delta(j, j) * f(i, a)
    expected = (whole[:2, 2:] @ whole[2:, 2:] - 2 * whole[:2, 2:]).T
    for arrays in ({"f": whole}, {"f_ov": whole[:2, 2:], "f_vv": whole[2:, 2:]}):
        np.testing.assert_array_equal(evaluate(expression, arrays, sizes, (a, i)), expected)


def term(*indices):
    return Term(tuple(Factor(Tensor("u", 1), (index,)) for index in indices))


SIZES = {i.space: 2, a.space: 3}
MISUSE = [
    (lambda: f(i, j) * f(j, a) * create(j), r"three times in f\[i,j\] f\[j,a\]"),
    (lambda: commutator(f(i, j) * create(j), annihilate(j)), r"three times in f\[i,j\] j†"),
    (lambda: string_overlap(f(i, j) * create(j), create(j)), r"three times in f\[i,j\] j†"),
    (lambda: t(i, i, i, a), r"i occurs 3 times in t\[i,i,i,a\]"),
    (lambda: E(x, x, x, y), "x occurs 3 times in xσ†"),
    (lambda: (f(i, j) * create(k)).rename({j: i, k: i}), r"i occurs 3 times in f\[i,i\] i†"),
    (lambda: (delta(i, j) * create(k)).rename({j: i, k: i}), r"i occurs 3 times in δ\[i,i\] i†"),
    (lambda: Expression({term(i, i, i): 1}), "i occurs 3 times in u"),
    (lambda: Expression.collect([(term(i, i, i), 1)]), "i occurs 3 times in u"),
    (lambda: f(i, j) + f(i, a), r"cannot add f\[i,j\] and f\[i,a\]"),
    (lambda: 1 - f(i, j), r"cannot add f\[i,j\] and 1"),
    (lambda: Expression({term(i): 1, term(j): 1}), r"cannot add u\[i\] and u\[j\]"),
    (lambda: f(i, j).rename({k: i}), r"k: it is not a free index of f\[i,j\]"),
    (lambda: create(i).rename({i: sigma}), "cannot rename i to σ in i†"),
    (lambda: create(i).rename({i: "j"}), "cannot rename i to 'j'"),
    (lambda: create(x) * E(y, z), "x† has spin orbitals and yσ† zσ has spin labels"),
    (lambda: create(x) * annihilate(y) + E(x, y), "use one kind"),
    (lambda: to_densities(annihilate(x) * create(y)), "x y† is no normal-ordered active string"),
    (lambda: to_densities(create(a) * annihilate(b)), "a† b is no normal-ordered active string"),
    (lambda: expectation(State("s").bra() * State("u").bra()), "two bras"),
    (lambda: expectation(State("s").bra() * annihilate(x, sigma)), "is not spin-free"),
    (lambda: i.space.indices("i, j"), "'i,' cannot name an index"),
    (lambda: i.space.index("#000"), "cannot name an index"),
    (lambda: f(i), "f takes 2 indices"),
    (lambda: antisymmetric(2, (1, 2)), "distinct slots from 0 to 1"),
    (lambda: Tensor("z", 2, exchange(2, [0], [1]) + antisymmetric(2, (0, 1))), "contradict"),
    (lambda: coefficient(E(a, i), E(b, j)), "one string of spin-orbital operators"),
    (lambda: coefficient(create(a), create(a)), "already free"),
    (lambda: to_cumulants(f(x, y), max_rank=0), "at least 1"),
    (lambda: to_latex(f(i, j), {"f": "f_#3"}), "other than #1 to #2"),
    (lambda: evaluate(f(i, a), {}, SIZES, (i, a)), r"f\[i,a\] needs the array f_ov or f"),
    (lambda: evaluate(f(i, a), {"f": np.eye(4)}, SIZES, (i, a)), r"shape \(2, 3\), got \(4, 4\)"),
    (lambda: evaluate(f(i, a), {"f": 1j * np.eye(5)}, SIZES, (i, a)), "complex"),
    (lambda: evaluate(f(i, a), {"f": np.eye(5)}, SIZES, (i,)), r"each of the free indices \[i, a\]"),
    (lambda: evaluate(f(x, x), {"f": np.eye(5)}, SIZES), "sizes lacks the space a"),
    (lambda: evaluate(create(i), {}, SIZES, (i,)), "i† has operators"),
    (lambda: fock_matrix(E(i, i), {}, SIZES), "needs spatial=True"),
    (lambda: fock_matrix(E(i, i), {}, {i.space: 6}, spatial=True), "at most 10 spin orbitals"),
]


@pytest.mark.parametrize(("action", "message"), MISUSE)
def test_misuse_names_the_term(action, message):
    with pytest.raises(ValueError, match=message):
        action()


def test_the_manual_lists_each_public_name_and_its_examples_run():
    path = Path(__file__).parents[2] / "docs/sqa.md"
    text = path.read_text("utf-8")
    assert [name for name in sqa.__all__ if not re.search(rf"`{name}\b", text)] == []
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, "sqa.md", str(path), 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted > 20 and not result.failed
