"""Derives single-reference IP-ADC(3), emits it, checks it and solves it. Run `python -m examples.ip_adc3`."""

from itertools import combinations_with_replacement, product
from math import factorial, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import adc, ao2mo, gto, scf

from mradc_generator import check, emit, load, supply
from sqa import (
    Expression,
    Index,
    Kind,
    MatrixElement,
    Quotient,
    Series,
    Space,
    Tensor,
    annihilate,
    antisymmetric,
    create,
    exchange,
    normal_product,
)

Array = NDArray[np.float64]

OCC = Space("o", "ijklmn", Kind.OCCUPIED)
VIR = Space("v", "abcdef", Kind.VIRTUAL)
(i, j, k, m), (a, b) = OCC.indices("i j k m"), VIR.indices("a b")


def string(upper: tuple[Index, ...], lower: tuple[Index, ...]) -> Expression:
    """{p† q† ... s r} for upper = (p, q, ...) and lower = (r, s, ...)."""
    return normal_product(prod([*map(create, upper), *map(annihilate, lower[::-1])], start=Expression() + 1))


# 1. The Fock operator and the fluctuation potential, with v[p,q,r,s] = <pq||rs>, over spin orbitals.
f = Tensor("f", 2, exchange(2, [0], [1]))
v = Tensor("v", 4, antisymmetric(4, (0, 1), (2, 3)) + exchange(4, (0, 1), (2, 3)))
F, V = f(i, j) * string((i,), (j,)) + f(a, b) * string((a,), (b,)), Expression()
for left, right in product(combinations_with_replacement((OCC, VIR), 2), repeat=2):
    p, q, r, s = (space.index(name) for space, name in zip(left + right, "pqrs", strict=True))
    V += v(p, q, r, s) * string((p, q), (r, s)) / prod(1 + (one == other) for one, other in (left, right))


# 2. The amplitudes. At each order, they remove the excitations from exp(-A) H exp(A). M needs no triples.
def rotation(lower_orders: list[Expression]) -> Expression:
    order, cluster = len(lower_orders) + 1, Expression()
    for particles, holes in [((a,), (i,)), ((a, b), (i, j))]:
        axes, excitation = particles + holes, string(particles, holes)
        if source := MatrixElement(excitation, Series([F, V], lower_orders), 1, order).expectation():
            cluster += Quotient(f"t{order}", -source, axes)(*axes) * excitation / factorial(len(holes)) ** 2
    return cluster - cluster.adjoint()


A1 = rotation([])
H = Series([F, V], [A1, rotation([A1])])

# 3. The blocks of M = <0|h† [H, h]|0> for one hole, and for two holes and a particle, through orders 3, 2 and 1.
one_hole, two_holes = string((), (k,)), string((a,), (i, j))
operators = {
    "m_h_h": (MatrixElement(one_hole, H, string((), (m,)), range(4), commutator=True), (k, m)),
    "m_h_hhp": (MatrixElement(one_hole, H, two_holes, range(3), commutator=True), (k, i, j, a)),
    "m_hhp_hhp": (MatrixElement(two_holes, H, string((b,), (k, m)), range(2), commutator=True), (i, j, a, k, m, b)),
}


def roots(kernels: Any, mf: Any) -> Array:
    """All eigenvalues of M, each once for every spin component."""
    orbital, spin = np.divmod(np.arange(2 * len(mf.mo_energy)), 2)
    same = spin[:, None] == spin
    eri = ao2mo.restore(1, ao2mo.full(mf.mol, mf.mo_coeff), len(mf.mo_energy))[np.ix_(*[orbital] * 4)]
    coulomb = (eri * same * same[:, :, None, None]).transpose(0, 2, 1, 3)
    arrays = {"e": mf.mo_energy[orbital], "f": np.diag(mf.mo_energy[orbital]), "v": coulomb - coulomb.swapaxes(2, 3)}
    sizes = {OCC: mf.mol.nelectron, VIR: len(orbital) - mf.mol.nelectron}
    main, coupling, satellites = (
        kernel(**supply(kernel, arrays, sizes)) for kernel in (kernels.m_h_h, kernels.m_h_hhp, kernels.m_hhp_hhp)
    )
    first, second = np.triu_indices(sizes[OCC], 1)
    coupling = coupling[:, first, second].reshape(sizes[OCC], -1)
    satellites = satellites[first, second][:, :, first, second].reshape(coupling.shape[1], -1)
    return np.linalg.eigvalsh(np.block([[main, coupling], [coupling.T, satellites]]))


def main() -> tuple[Array, Array]:
    # 4. Emit the kernels, and compare them with finite differences over explicit determinants.
    equations = {name: (element.expectation(), axes) for name, (element, axes) in operators.items()}
    kernels = load(emit(equations, sizes={OCC: 20, VIR: 200}))
    for name, deviation in check(operators, kernels).items():
        print(f"{name}: {len(equations[name][0])} terms, which agree with the determinants to {deviation:.0e}")

    # 5. The ionization energies of water.
    mol = gto.M(atom="O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588", basis="6-31g", verbose=0)
    mf = scf.RHF(mol).run(conv_tol=1e-12, conv_tol_grad=1e-9)
    ours = roots(kernels, mf)[:6:2]
    theirs = adc.ADC(mf).set(method="adc(3)", method_type="ip", conv_tol=1e-12, tol_residual=1e-7).kernel(nroots=3)[0]
    print(f"IP-ADC(3) {ours}\nPySCF     {theirs}")
    return ours, theirs


if __name__ == "__main__":
    main()
