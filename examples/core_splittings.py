"""The core lines of O2 and NO, each split by the exchange between the hole and the open shell."""

from typing import Any

from pyscf import fci, gto, mcscf, scf
from pyscf.data.nist import HARTREE2EV

from mradc_runtime import MRADC

BASIS = "cc-pcvtz"
MEASURED = {"O2, O 1s": 1.13, "NO, N 1s": 1.41, "NO, O 1s": 0.53}


def oxygen(ncas: int, nelecas: int) -> Any:
    mol = gto.M(atom="O 0 0 0; O 0 0 1.2075", basis=BASIS, spin=2, symmetry="D2h", verbose=0)
    return mcscf.CASSCF(scf.RHF(mol).x2c().run(), ncas, nelecas).run()


def nitric_oxide(active: dict[str, int], nelecas: int) -> Any:
    """The orbitals are averaged over both components of ²Π, and the first is the reference."""
    mol = gto.M(atom="N 0 0 0; O 0 0 1.1508", basis=BASIS, spin=1, symmetry="C2v", verbose=0)
    mc = mcscf.CASSCF(scf.RHF(mol).x2c().run(), sum(active.values()), nelecas)
    components = [fci.direct_spin1_symm.FCI(mol).set(wfnsym=irrep, spin=1) for irrep in ("B1", "B2")]
    mcscf.state_average_mix_(mc, components, (0.5, 0.5))
    return mc.run(mc.sort_mo_by_irrep(active))


def splitting(mc: Any, edge: list[int]) -> float:
    """The lines of low spin less those of high spin, in eV."""
    result = MRADC(mc, method_type="cvs-ip", ncvs=edge).kernel(nroots=2 * len(edge))
    print(result, end="\n\n")
    is_high = result.spins == result.spins.max()
    return float(result.energies[~is_high].mean() - result.energies[is_high].mean()) * HARTREE2EV


def splittings(o2: Any, no: Any) -> list[float]:
    return [splitting(o2, [0, 1]), splitting(no, [1]), splitting(no, [0])]


def with_open_shell_active() -> list[float]:
    return splittings(oxygen(2, 2), nitric_oxide({"B1": 1, "B2": 1}, 1))


def with_2p_active() -> list[float]:
    """This loses the O 1s splitting of NO: see "Open shells" in docs/accuracy.md."""
    return splittings(oxygen(6, 8), nitric_oxide({"A1": 2, "B1": 2, "B2": 2}, 7))


if __name__ == "__main__":
    columns = MEASURED.values(), with_open_shell_active(), with_2p_active()
    print(f"{'splitting / eV':14}{'measured':>12}{'π* active':>12}{'2p active':>12}")
    for name, *values in zip(MEASURED, *columns, strict=True):
        print(f"{name:14}" + "".join(f"{value:12.2f}" for value in values))
