"""The extended Koopmans matrix, from its operator to a verified kernel. Run `python -m examples.extended_koopmans`."""

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf

from mradc_generator import emit, load
from sqa import SPIN, Kind, Space, Tensor, annihilate, commutator, create, exchange, excitation, expectation

# 1. Declare the space, the tensors and the Hamiltonian.
active = Space("a", "xyzwuv", Kind.ACTIVE)
x, y, z, w = active.indices("x y z w")
sigma = SPIN.index("σ")
h = Tensor("h", 2, exchange(2, [0], [1]))
eri = Tensor("eri", 4, exchange(4, [0], [1]) + exchange(4, [0, 1], [2, 3]))
H = h(x, y) * excitation(x, y) + eri(x, y, z, w) * excitation(x, y, z, w) / 2

# 2. Derive K[x,y] = Σσ <0| xσ† [H, yσ] |0>, and emit its kernel.
K = expectation(create(x, sigma) * commutator(H, annihilate(y, sigma)))
kernels = load(emit({"koopmans": (K, (x, y))}, sizes={active: 10}))

# 3. Call it for CAS(4e,4o) of water.
mol = gto.M(atom="O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588", basis="6-31g", verbose=0)
mc = mcscf.CASCI(scf.RHF(mol).run(), 4, 4).run()
(h1, e_core), h2 = mc.get_h1eff(), ao2mo.restore(1, mc.get_h2eff(), 4)
dm1, dm2 = mc.fcisolver.make_rdm12(mc.ci, 4, 4)
matrix = kernels.koopmans(h_aa=h1, eri_aaaa=h2, dm1=dm1, dm2=dm2)

# 4. Verify it against <x|H - E|y> between the explicit states |y> = yα|0>, twice for the two spins.
ions = np.array([fci.addons.des_a(mc.ci, 4, (2, 2), orbital).ravel() for orbital in range(4)])
two_body = fci.direct_spin1.absorb_h1e(h1, h2, 4, (1, 2), 0.5)
moved = np.array([fci.direct_spin1.contract_2e(two_body, ion, 4, (1, 2)).ravel() for ion in ions])
explicit = 2 * ions @ (moved - (mc.e_tot - e_core) * ions).T
np.testing.assert_allclose(matrix, explicit, rtol=0, atol=1e-10)
print(f"K[x,y] =\n{K}\nagrees with the explicit states to {np.abs(matrix - explicit).max():.0e}")
