"""A user's equations: densities above a rank, recipes, symmetries, and the document."""

import shutil
import subprocess
from inspect import signature

import numpy as np
import pytest

from generator import check, emit, latex_document, load, supply
from sqa import (
    SPIN,
    Kind,
    Quotient,
    Space,
    State,
    Tensor,
    annihilate,
    create,
    delta,
    evaluate,
    excitation,
    expectation,
    spin_z,
    to_cumulants,
)
from tests.random_algebra import ACT, OCC, TENSORS, VIR, arrays

SIZES = {OCC: 2, ACT: 3, VIR: 4}
(i, j, k), (x, y, z, w, p, q), (a, b, c) = OCC.indices("i j k"), ACT.indices("x y z w p q"), VIR.indices("a b c")
sigma, tau = SPIN.indices("σ τ")
u, m, s, _, _, t, v, g, _ = TENSORS
H = g(x, y, z, w) * excitation(x, y, z, w)
SPIN_ORBITAL = v(x, y, z, w) * create(x) * create(y) * annihilate(w) * annihilate(z)
DOUBLES = Quotient("t2", -v(a, b, i, j), (a, b, i, j))


@pytest.mark.parametrize(
    ("operator", "max_rank", "options"),
    [
        (excitation(p, q) * H * excitation(*ACT.indices("r s")), 3, {}),
        (create(p, sigma) * H * annihilate(q, sigma), 1, {}),
        (create(p) * SPIN_ORBITAL * annihilate(q), 2, {"sizes": {ACT: 5}, "electrons": 3}),
        (g(i, x, y, z) * excitation(i, x, y, z) * g(j, w, p, q) * excitation(w, j, p, q), 2, {}),
        (m(x, i) * m(y, i) * excitation(x, y) * excitation(z, z) * excitation(p, q), 1, {}),
        (State("ion", charge=1).bra(sigma) * H * annihilate(p, sigma), 1, {"spin": 1}),
        (spin_z(sigma, tau) * create(p, sigma) * H * annihilate(q, tau), 2, {"spin": 2, "averaged": False}),
    ],
)
def test_no_density_exceeds_the_rank_and_the_value_stays(operator, max_rank, options):
    axes, expression = sorted(operator.free), expectation(operator, averaged=options.get("averaged", True))
    source = emit({"k": (expression, axes)}, SIZES, max_rank=max_rank)
    shapes = [line.partition("of shape")[2] for line in source.splitlines()]
    assert "def w" in source and max(shape.count("na") for shape in shapes) <= 2 * max_rank
    assert check({"k": (operator, axes)}, load(source), **options)["k"] < 1e-11


def test_an_intermediate_state_takes_no_name_of_the_users():
    operator = Tensor("w2", 0)() * create(p, sigma) * H * annihilate(q, sigma)
    module = load(emit({"w1": (expectation(operator), (p, q)), "dm1": (u(x), (x,))}, SIZES, max_rank=2))
    assert list(signature(module.dm1).parameters) == ["u_a"]
    assert check({"w1": (operator, (p, q))}, module)["w1"] < 1e-11


def test_a_quotient_becomes_a_recipe():
    singles = Quotient("t1", v(a, j, b, i) * DOUBLES(b, c, j, k) * m(c, k), (a, i))
    energy = singles(a, i) * m(a, i)
    kernel = load(emit({"energy": (energy, ())}, SIZES)).energy
    given = arrays(9) | {"e": np.arange(9.0)}
    assert set(signature(kernel).parameters) == {"m_vo", "t1_vo"}
    assert kernel(**supply(kernel, given, SIZES)) == pytest.approx(evaluate(energy, given, SIZES))
    with pytest.raises(ZeroDivisionError, match="denominator of t2_vvoo"):
        supply(kernel, given | {"e": np.ones(9)}, SIZES)
    with pytest.raises(ValueError, match="e_v is needed for t2_vvoo for t1_vo for energy: give it"):
        supply(kernel, arrays(9), SIZES)
    with pytest.raises(ValueError, match="m_vo is needed for energy: give it, or the sizes"):
        supply(kernel, given)


def test_a_space_may_look_like_that_of_the_trial_vectors():
    labels = Space("R", "R", Kind.LABEL)
    vectors = Tensor("r", 2)(labels.index("R"), i)
    kernel = load(emit({"k": (vectors * m(i, j), (labels.index("R"), j))}, SIZES | {labels: 3})).k
    np.testing.assert_allclose(kernel(r_Ro=np.ones((3, 2)), m_oo=2 * np.eye(2)), np.full((3, 2), 2.0))


def test_open_spins_need_no_size():
    kernel = load(emit({"k": (delta(sigma, tau) * u(i), (sigma, tau, i))}, SIZES)).k
    np.testing.assert_allclose(kernel(u_o=np.array([3.0])), 3 * np.eye(2)[..., None])


def test_a_kernel_warns_of_an_array_without_its_symmetry(recwarn):
    kernel = load(emit({"k": (g(x, y, z, w) * m(z, w), (x, y))}, SIZES)).k
    kernel(g_aaaa=arrays(3)["g"], m_aa=np.eye(3))
    assert not recwarn
    with pytest.warns(RuntimeWarning, match=r"g_aaaa does not equal g_aaaa.transpose"):
        kernel(g_aaaa=arrays(3)["g"].transpose(0, 2, 1, 3), m_aa=np.eye(3))


OTHER = Space("b", "rs", Kind.ACTIVE)
r = OTHER.index("r")


@pytest.mark.parametrize(
    ("expression", "max_rank", "message"),
    [
        (expectation(excitation(x, y, z, w)), 1, "cannot do without a density of more than 2"),
        (expectation(H), 0, "max_rank is the highest rank"),
        (to_cumulants(expectation(H)), 1, "from_cumulants"),
        (expectation(excitation(x, r)), 1, "needs one active space"),
        (expectation(excitation(x, x) + excitation(r, r)), None, "use one active space"),
        (DOUBLES(a, b, i, j) + Quotient("t2", t(a, b, i, j), (a, b, i, j))(a, b, i, j), None, "two things"),
    ],
)
def test_what_cannot_be_emitted_is_named(expression, max_rank, message):
    with pytest.raises(ValueError, match=message):
        emit({"k": (expression, sorted(expression.free))}, SIZES | {OTHER: 2}, max_rank=max_rank)


@pytest.mark.parametrize("call", [lambda given: emit(given, SIZES), check, latex_document])
@pytest.mark.parametrize("equations", [u(i), {"k": u(i) + m(i, j) * u(j)}, {"k": (u(i), None)}])
def test_equations_in_another_form_are_refused(call, equations):
    with pytest.raises(TypeError, match=r"\(expression, axes\)"):
        call(equations)


EQUATIONS = {
    "e_mp2": (v(i, j, a, b) * DOUBLES(a, b, i, j) / 4, ()),
    "K": (to_cumulants(expectation(create(p, sigma) * H * annihilate(q, sigma))), (p, q)),
    "d": (expectation(State("ion").bra(sigma) * annihilate(x, sigma)), (x,)),
    "H̃": (H, ()),
    "nothing": (H - H, ()),
}


def test_the_document_has_each_term_and_defines_its_symbols():
    text = latex_document(EQUATIONS, "50% of K_1", {"g": "(#1#2|#3#4)", "e_mp2": "E^{(2)}"})
    rows = [row.split("\\end{working}")[0].splitlines() for row in text.split("\\begin{working}")[1:]]
    assert [len(row) - 1 for row in rows[:5]] == [max(len(expression), 1) for expression, _ in EQUATIONS.values()]
    assert rows[0][0] == "{E^{(2)}}" and r"50\% of K\_1" in text and "g_{" not in text and r"\tilde{H}" in text
    definitions = "\n".join(row[0] for row in rows[5:])
    for symbol in (r"\left(e_{a} + e_{b} - e_{i} - e_{j}\right)", r"\Lambda^{xz}", r"\Gamma^{x}_{y}", "tdm"):
        assert symbol in definitions


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_document_compiles(tmp_path):
    (tmp_path / "own.tex").write_text(latex_document(EQUATIONS, "<H²> H̃ é & σ_1 ^ ~ \\"), encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "own.tex"], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "own.pdf").stat().st_size > 10_000
