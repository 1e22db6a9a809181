"""The valence spectrum of triplet O2, whose ions are doublets and quartets. It writes oxygen.png."""

from pyscf import gto, mcscf, scf

from mradc_runtime import MRADC

mol = gto.M(atom="O 0 0 0; O 0 0 1.2075", basis="cc-pvtz", spin=2, symmetry="D2h")
mc = mcscf.CASSCF(scf.RHF(mol).run(), 8, 12).run()
MRADC(mc, nci="auto").kernel(nroots=16).plot("oxygen.png")

print("""
Measured vibrational bands of O2+, in eV. A vertical energy lies inside its band.
    a ⁴Πu    16.0 to 18.0     Song et al., doi:10.1063/1.480682
    b ⁴Σg⁻   18.1 to 19.4     Hsu et al., doi:10.1063/1.473956""")
