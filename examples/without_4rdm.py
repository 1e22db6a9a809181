"""The square of the Hamiltonian, and the second moments of ionization, without their 4-RDM and 5-RDM.

Run `python -m examples.without_4rdm`.
"""

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf

from mradc_generator import check, emit, load, supply
from mradc_runtime import ci_state
from sqa import SPIN, Density, Kind, Space, Tensor, annihilate, create, exchange, excitation, expectation

active = Space("a", "xyzwuv", Kind.ACTIVE)
x, y, z, w = active.indices("x y z w")
sigma = SPIN.index("σ")
h = Tensor("h", 2, exchange(2, [0], [1]))
eri = Tensor("eri", 4, exchange(4, [0], [1]) + exchange(4, [0, 1], [2, 3]))
H = h(x, y) * excitation(x, y) + eri(x, y, z, w) * excitation(x, y, z, w) / 2

# 1. <H²> needs the 4-RDM, and Σσ <xσ† H² yσ> even the 5-RDM.
operators = {"square": (H * H, ()), "moments": (create(x, sigma) * H * H * annihilate(y, sigma), (x, y))}
equations = {name: (expectation(operator), axes) for name, (operator, axes) in operators.items()}
for name, (expression, _) in equations.items():
    print(name, "needs", sorted({f.name for term, _ in expression for f, _ in term.factors if isinstance(f, Density)}))

# 2. Emit them with no density of more than six indices, and check them against explicit determinants.
kernels = load(emit(equations, sizes={active: 12}, max_rank=3))
deviations = check(operators, kernels)
print(f"the kernels agree with the determinants to {max(deviations.values()):.0e}")

# 3. Call them for CAS(6e,6o) of water. `supply` makes the densities and the intermediate states from the CI vector.
mol = gto.M(atom="O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588", basis="6-31g", verbose=0)
mc = mcscf.CASCI(scf.RHF(mol).run(), 6, 6).run()
h1, h2 = mc.get_h1eff()[0], ao2mo.restore(1, mc.get_h2eff(), 6)
given = {"ref": ci_state(mc.ci, 6, mc.nelecas), "h_aa": h1, "eri_aaaa": h2}
arguments = supply(kernels.moments, given)
print("moments takes", {name: np.ndim(array) for name, array in arguments.items()})
moments = kernels.moments(**arguments)
variance = kernels.square(**supply(kernels.square, given)) - mc.e_cas**2
print(f"the variance of the energy is {abs(variance):.0e}, as it should be for an eigenstate")

# 4. The same moments from the explicit vectors H yα|0>, twice for the two spins.
two_body = fci.direct_spin1.absorb_h1e(h1, h2, 6, (2, 3), 0.5)
ions = [fci.addons.des_a(mc.ci, 6, (3, 3), orbital) for orbital in range(6)]
moved = np.array([fci.direct_spin1.contract_2e(two_body, ion, 6, (2, 3)).ravel() for ion in ions])
explicit = 2 * moved @ moved.T
print(f"the moments agree with PySCF's vectors to {np.abs(moments - explicit).max():.0e}")
