"""Emitted kernels against their equations, the command line, and the document."""

import os
import re
import shutil
import subprocess
import sys
import weakref
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from generator.__main__ import main
from generator.emit import function, parts
from generator.emit.document import render_section
from generator.emit.render import render_module
from generator.standalone import emit, load
from generator.theory.catalog import select
from mradc_generated.support import contract
from sqa import Expression, Kind, Space, Tensor, create, delta, evaluate
from tests.random_algebra import ACT, OCC, VIR, arrays, random_term, seeded
from verification.system import System

ROOT = Path(__file__).parents[2]
SIZES = {OCC: 3, ACT: 2, VIR: 4}
RANGES = {"o": slice(3), "a": slice(3, 5), "v": slice(5, 9)}
i, j = OCC.indices("i j")
u, m = Tensor("u", 1), Tensor("m", 2)


def run_kernel(expression, axes):
    def argument(name):
        if name in ("no", "na", "nv") or name.startswith("count_"):
            size = len(range(9)[RANGES[name[-1]]])
            return size if name[0] == "n" else np.array(float(size))
        tensor, block = name.split("_")
        return arrays(9)[tensor][tuple(RANGES[space] for space in block)]

    kernel = load(emit({"kernel": (expression, axes)}, {OCC: 10, ACT: 6, VIR: 80})).kernel
    return kernel(**{name: argument(name) for name in signature(kernel).parameters})


def random_equation(rng):
    spaces = rng.sample(list(SIZES), 2)
    axes = [rng.choice(spaces).index(name) for name in "efgh"[: rng.randint(0, 4)]]
    expression = Expression()
    for _ in range(rng.randint(1, 6)):
        free = rng.sample(axes, len(axes))
        tied = delta(free.pop(), free.pop()) if len(axes) > 1 and rng.random() < 0.3 else 1
        expression += (
            Expression.of(random_term(rng, spaces, links=rng.randint(0, 4), free=free), rng.randint(1, 3)) * tied
        )
    return expression, axes


def assert_kernel_equals(expression, axes):
    expected = evaluate(expression, arrays(9), SIZES, axes)
    np.testing.assert_allclose(run_kernel(expression, axes), expected, atol=1e-10 * (1 + np.abs(expected).max()))


@seeded(60)
def test_emitted_kernels_equal_their_equations(rng):
    assert_kernel_equals(*random_equation(rng))


@contextmanager
def tiny_parts():
    with patch.multiple(function, LONGEST=0, FEWEST=1), patch.multiple(parts, FEWEST=1, MOST=2):
        yield


@seeded(40)
def test_kernels_equal_their_equations_wherever_they_are_cut(rng):
    with tiny_parts():
        assert_kernel_equals(*random_equation(rng))


@pytest.mark.parametrize(("name", "scalar"), [("k", "shared"), ("shared", "s"), ("dict", "s"), ("tuple", "s")])
def test_the_names_that_parts_use_are_free_for_a_user(name, scalar):
    expression = Tensor(scalar, 0)() * u(i) + m(i, j) * u(j) + m(j, i) * u(j) + u(i)
    with tiny_parts():
        kernel = getattr(load(emit({name: (expression, [i])}, SIZES)), name)
    vector, matrix = np.arange(3.0), np.arange(9.0).reshape(3, 3)
    result = kernel(u_o=vector, m_oo=matrix, **{scalar: np.array(2.0)})
    np.testing.assert_allclose(result, 3 * vector + (matrix + matrix.T) @ vector)


@pytest.mark.parametrize("path", ["ip/m_c_ccv", "ip/m_cca_cca"])
def test_parts_hold_no_array_longer_than_the_whole_kernel(path):
    """Each contraction finds the same earlier results still alive, and the values keep every bit."""

    def run(source):
        names, results, alive = {}, [], []
        exec(source, names)

        def watched(*arguments):
            alive.append([n for n, result in enumerate(results) if result() is not None])
            results.append(weakref.ref(result := contract(*arguments)))
            return result

        names["contract"] = watched
        block = system.call(names["m1"])
        image = block.apply(system.random("r", 2, *{"ip/m_c_ccv": (3, 3, 3, 1), "ip/m_cca_cca": (3, 3, 4)}[path]))
        return alive, image.tolist(), block.apply_transposed(image).tolist()

    system = System(na=4, nk=1, nl=2, nv=3, electrons=4, twice_spin=0, seed=1)
    whole = render_module(*select([path])).text
    with tiny_parts():
        cut = render_module(*select([path])).text
    assert "shared[" in cut and "shared[" not in whole
    assert run(cut) == run(whole)


def test_traces_in_two_operands_stay_apart():
    expression = m(i, i) * Tensor("s", 2)(j, j)
    assert run_kernel(expression, []) == pytest.approx(
        np.trace(arrays(9)["m"][:3, :3]) * np.trace(arrays(9)["s"][:3, :3])
    )


def test_a_trace_of_a_delta_is_the_size_of_its_space():
    np.testing.assert_allclose(run_kernel(delta(j, j) * u(i), [i]), 3 * arrays(9)["u"][:3])


def test_spaces_may_run_out_of_letters():
    space = Space("g", "α", Kind.LABEL)
    p, q, r = space.indices("p q r")
    square = load(emit({"square": (m(p, q) * m(q, r), (p, r))}, {space: 5})).square
    np.testing.assert_allclose(square(m_gg=arrays(5)["m"]), arrays(5)["m"] @ arrays(5)["m"])


@pytest.mark.parametrize(
    ("name", "expression", "axes", "message"),
    [
        ("k", m(i, j), [i], r"axes must list each of \[i, j\]"),
        ("k", create(i), [i], "i† has operators"),
        ("k", m(*2 * [Space("b", "b", Kind.LABEL).index("b")]), [], "sizes lacks the spaces b"),
        ("my kernel", u(i), [i], "cannot use the name 'my kernel'"),
        ("k", Tensor("t'", 1)(i), [i], "cannot use the name"),
        ("k", Tensor("tmp0", 0)(), [], "cannot use the name 'tmp0'"),
        ("k", Tensor("no", 0)() * u(i), [i], "no in .* would name two things"),
        ("k", u(i) * Tensor("u_o", 0)(), [i], "u_o in .* would name two things"),
    ],
)
def test_emit_refuses_what_it_cannot_print(name, expression, axes, message):
    with pytest.raises(ValueError, match=message):
        emit({name: (expression, axes)}, SIZES)


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(ROOT / "mradc_generated", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.parametrize("seed", ["1", "2"])
def test_one_module_is_regenerated_alone_whatever_the_hash_seed(package, seed):
    path = package / "ip/m_ccv_ccv.py"
    committed = path.read_bytes()
    path.write_text("stale")
    command = [sys.executable, "-m", "generator", "ip/m_ccv_ccv", "--output", package]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True, text=True)
    assert path.read_bytes() == committed
    assert re.search(r"ip/m_ccv_ccv.m1 +\d+ -> \d+ +\S+e\+\d+ -> \S+e\+\d+", done.stdout)
    assert "1 files changed" in done.stdout


@pytest.mark.parametrize(
    ("damaged", "message"),
    [("densities.py", "recipe of dm1"), ("arguments.py", "argument of dm1"), ("ea/v.py", "module ea/v")],
)
def test_one_module_is_not_written_into_a_package_that_cannot_serve_it(package, capsys, damaged, message):
    (package / damaged).unlink()
    (package / "ip/m_ccv_ccv.py").write_text("stale")
    with pytest.raises(SystemExit):
        main(["ip/m_ccv_ccv", "--output", str(package)])
    assert message in capsys.readouterr().err
    assert (package / "ip/m_ccv_ccv.py").read_text() == "stale"


def test_an_unknown_module_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit):
        main(["ip/m_ccv_cvv"])
    assert "the closest are ip/m_ccv_ccv" in capsys.readouterr().err


def test_operation_counts_of_a_block_that_can_be_counted_by_hand():
    """T of a_i|0> at zeroth order is δ[i,p]: one addition for each of the 20 typical core orbitals."""
    rows = {row.kernel: row for row in render_module(*select(["ip/c"])).savings}
    assert rows["t0"] == ("t0", 1, 1, 20, 20)
    assert rows["t2"].operations_after < rows["t2"].operations_before


def test_the_document_has_each_term_of_each_kernel():
    (module,) = select(["ip/m_ccv_ccv"])
    text = render_section(module).text
    equations = re.findall(r"\\begin\{working\}.*?\n(.*?)\\end\{working\}", text, re.DOTALL)
    assert [each.count("\n") for each in equations] == [len(e) for k in module.kernels() for _, e in k.equations]
    assert r"\begin{working}{\sigma^{(1)[0]}_{Rija}}" in text and r"- 2\, f_{ab}\, r^{[0]}_{Rijb}" in text
    assert text.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_document_compiles(tmp_path):
    main(["ip/ion", "ea/m_ion_vaa", "cvs_ip/m_kla_kla", "--latex", str(tmp_path / "some.tex"), "--jobs", "1"])
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "some.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
