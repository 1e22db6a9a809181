"""A kernel refuses an array of the wrong shape, which NumPy might broadcast, and names it."""

import numpy as np
import pytest

from mradc_generated.arguments import arguments_of
from mradc_generated.ip import m_c_vaa
from mradc_generator import emit, load
from sqa import Kind, Space, Tensor
from verification.rows import generated_kernels

SIZES = {"c": 3, "k": 2, "l": 6, "a": 4, "v": 5, "I": 7}
OCC = Space("o", "ijk", Kind.OCCUPIED)
i, j = OCC.indices("i j")
u, m = Tensor("u", 1), Tensor("m", 2)


def test_each_kernel_checks_each_argument_before_it_computes():
    checked = 0
    for path, kernel in generated_kernels().items():
        rows = arguments_of(kernel)
        arrays = [row for row in rows if row.kind in ("tensor", "density") and not path.startswith("densities")]
        good = {row.name: np.broadcast_to(0.0, [SIZES[space] for space in row.spaces]) for row in rows}
        for row in arrays:
            with pytest.raises(ValueError, match=f"^{row.name} must have the shape"):
                kernel(**good | {row.name: good[row.name][None]})
            checked += 1
    assert checked > 2000


def test_the_message_gives_the_expected_shape():
    with pytest.raises(ValueError) as error:
        m_c_vaa.m1(dm2=np.ones((4, 4, 4, 4)), eri_caav=np.ones((3, 4, 1, 5)))
    assert str(error.value) == "eri_caav must have the shape (3, 4, 4, 5) to go with dm2, but has (3, 4, 1, 5)"


def test_a_linear_map_checks_its_vectors():
    block = m_c_vaa.m1(dm2=np.ones((4, 4, 4, 4)), eri_caav=np.ones((3, 4, 4, 5)))
    assert block.apply(np.ones((2, 5, 16))).shape == (2, 3, 1)
    for shape in [(2, 1, 16), (2, 5, 17), (5, 16)]:
        with pytest.raises(ValueError, match=r"r must have the shape \(nvec, 5, 16\)"):
            block.apply(np.ones(shape))
    with pytest.raises(ValueError, match=r"sigma must have the shape \(nvec, 3, 1\)"):
        block.apply_transposed(np.ones((2, 1, 1)))


@pytest.mark.parametrize("name", ["kernel", "len", "max", "_check_shapes"])
def test_an_emitted_kernel_does_not_broadcast(name):
    kernel = getattr(load(emit({name: (m(i, j) + u(i) * u(j), (i, j))}, {OCC: 5})), name)
    np.testing.assert_array_equal(kernel(m_oo=np.eye(3), u_o=np.ones(3)), np.eye(3) + 1)
    with pytest.raises(ValueError, match=r"u_o must have the shape \(3,\) to go with m_oo, but has \(1,\)"):
        kernel(m_oo=np.eye(3), u_o=np.ones(1))
    with pytest.raises(ValueError, match=r"m_oo must have the shape \(3, 3\)"):
        kernel(m_oo=np.ones(3), u_o=np.ones(3))


def test_an_emitted_kernel_names_a_complex_array():
    kernel = load(emit({"k": (m(i, j) * u(j), (i,))}, {OCC: 5})).k
    with pytest.raises(TypeError, match="u_o is complex"):
        kernel(m_oo=np.eye(3), u_o=1j * np.ones(3))


def test_a_space_of_fixed_dimension_is_held_to_it():
    p = Space("x", "pq", Kind.LABEL, dimension=3).index("p")
    norm = load(emit({"norm": (u(p) * u(p), ())}, {p.space: 3})).norm
    assert norm(u_x=np.ones(3)) == 3
    with pytest.raises(ValueError, match=r"u_x must have the shape \(3,\)"):
        norm(u_x=np.ones(4))
