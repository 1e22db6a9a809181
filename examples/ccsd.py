"""Derives spin-orbital CCSD, emits its kernels and solves them for water. Run `python -m examples.ccsd`."""

from collections.abc import Callable
from inspect import signature
from itertools import combinations_with_replacement, product
from math import factorial, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, cc, gto, scf

from mradc_generator import emit, load
from sqa import (
    Expression,
    Index,
    Kind,
    Operator,
    Space,
    Tensor,
    annihilate,
    antisymmetric,
    coefficient,
    create,
    normal_product,
    similarity_transform,
)

Array = NDArray[np.float64]

OCC = Space("o", "ijklmn", Kind.OCCUPIED)
VIR = Space("v", "abcdef", Kind.VIRTUAL)


def string(upper: tuple[Index, ...], lower: tuple[Index, ...]) -> Expression:
    """{p† q† ... s r} for upper = (p, q, ...) and lower = (r, s, ...)."""
    return normal_product(prod([*map(create, upper), *map(annihilate, lower[::-1])], start=Expression() + 1))


def operator(name: str, rank: int, upper: list[Space], lower: list[Space]) -> Expression:
    """Σ tensor[p,q,...,r,s,...] {p† q† ... s r} over the unique index tuples from the given spaces."""
    tensor = Tensor(name, 2 * rank, antisymmetric(2 * rank, range(rank), range(rank, 2 * rank)))
    total = Expression()
    for block in product(combinations_with_replacement(upper, rank), combinations_with_replacement(lower, rank)):
        p, q = (tuple(space.index(f"{side}{n}") for n, space in enumerate(block[k])) for k, side in enumerate("pq"))
        repeats = prod(factorial(spaces.count(space)) for spaces in block for space in (OCC, VIR))
        total += tensor(*p, *q) * string(p, q) / repeats
    return total


def axes(rank: int) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
    return VIR.indices("a b c")[:rank], OCC.indices("i j k")[:rank]


def residuals(rank: int) -> list[Expression]:
    """The energy, then r[a,i], r[a,b,i,j], ...: the coefficients of the excitations in exp(-T) H exp(T)."""
    hamiltonian = operator("f", 1, [OCC, VIR], [OCC, VIR]) + operator("v", 2, [OCC, VIR], [OCC, VIR])
    cluster = sum((operator("t", n, [VIR], [OCC]) for n in range(1, rank + 1)), Expression())

    def within_rank(operators: tuple[Operator, ...]) -> bool:
        # A commutator with T removes no excitation operator, so a term with too many is of no further use.
        return sum([op.creates == (op.orbital.space is VIR) for op in operators]) <= 2 * rank

    transformed = similarity_transform(hamiltonian, cluster, 4, keep=within_rank)
    return [coefficient(transformed, string(*axes(n))) for n in range(rank + 1)]


def emit_ccsd() -> str:
    """The source of the functions r0, r1 and r2."""
    equations = {f"r{n}": (residual, sum(axes(n), ())) for n, residual in enumerate(residuals(2))}
    return emit(equations, sizes={OCC: 20, VIR: 200})


def spin_orbital_integrals(mf: Any) -> dict[str, Array]:
    """Every block of the Fock matrix and of <pq||rs>, under the names that the kernels use."""
    orbital, spin = np.divmod(np.arange(2 * len(mf.mo_energy)), 2)
    same = spin[:, None] == spin
    eri = ao2mo.restore(1, ao2mo.full(mf.mol, mf.mo_coeff), len(mf.mo_energy))[np.ix_(*[orbital] * 4)]
    coulomb = (eri * same * same[:, :, None, None]).transpose(0, 2, 1, 3)
    whole = {"f": np.diag(mf.mo_energy[orbital]), "v": coulomb - coulomb.swapaxes(2, 3)}
    ranges = {"o": slice(mf.mol.nelectron), "v": slice(mf.mol.nelectron, None)}
    return {
        f"{name}_{''.join(block)}": array[tuple(ranges[space] for space in block)]
        for name, array in whole.items()
        for block in product("ov", repeat=array.ndim)
    }


def solve(mf: Any) -> float:
    """The CCSD correlation energy, by Jacobi iterations."""
    kernels, arrays = load(emit_ccsd()), spin_orbital_integrals(mf)

    def call(kernel: Callable[..., Array]) -> Array:
        return kernel(**{name: arrays[name] for name in signature(kernel).parameters})

    gaps = np.diag(arrays["f_vv"])[:, None] - np.diag(arrays["f_oo"])
    pair_gaps = gaps[:, None, :, None] + gaps[None, :, None, :]
    arrays |= {"t_vo": np.zeros_like(gaps), "t_vvoo": np.zeros_like(pair_gaps)}
    for _ in range(200):
        singles, doubles = call(kernels.r1), call(kernels.r2)
        # Only the antisymmetric part of the coefficient of a† b† j i matters.
        doubles = doubles - doubles.swapaxes(0, 1)
        doubles = doubles - doubles.swapaxes(2, 3)
        if np.linalg.norm(singles) + np.linalg.norm(doubles) < 1e-9:
            return float(call(kernels.r0))
        arrays["t_vo"] -= singles / gaps
        arrays["t_vvoo"] -= doubles / pair_gaps
    raise RuntimeError("CCSD has not converged in 200 iterations")


def main() -> tuple[float, float]:
    energy, singles, doubles = residuals(2)
    print(f"E =\n{energy}\n\nr[a,i] =\n{singles}\n\nr[a,b,i,j] has {len(doubles)} terms\n")
    mol = gto.M(atom="O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588", basis="6-31g", verbose=0)
    mf = scf.RHF(mol).run(conv_tol=1e-12, conv_tol_grad=1e-9)
    ours, theirs = solve(mf), cc.CCSD(mf).run(conv_tol=1e-11, conv_tol_normt=1e-9).e_corr
    print(f"correlation energy {ours:.10f}\nPySCF              {theirs:.10f}")
    return ours, theirs


if __name__ == "__main__":
    main()
