"""PySCF's two-electron integrals, `mf._eri`, within the memory plan."""

import pytest
from pyscf import lib

from mradc_runtime import MRADC, InsufficientMemoryError
from mradc_runtime.workflow.single_point import Resources
from tests.command import folder  # noqa: F401
from tests.runtime.workflow.references import job
from tests.systems import WATER, casci


def test_the_library_stores_no_integrals():
    mc = casci(WATER, "6-31g", 4, 4).copy()
    mc._scf, held = mc._scf.copy().set(_eri=None), []
    with pytest.MonkeyPatch.context() as patch:
        intor = type(mc.mol).intor
        patch.setattr(type(mc.mol), "intor", lambda mol, name, *a, **k: held.append(name) or intor(mol, name, *a, **k))
        MRADC(mc, method="mr-adc(2)").kernel(nroots=1)
    assert "int2e" not in held
    assert mc._scf._eri is None


@pytest.mark.parametrize("spare", [100, -100])
def test_the_command_gives_up_integrals_that_leave_no_room(spare, monkeypatch):
    """Here they count as 500 MB of the process."""
    flags, runs = {"basis": "sto-3g", "cas": (2, 2), "casci": True, "nroots": 1}, []
    monkeypatch.setattr(lib, "current_memory", lambda: (100 + 500 * any(run.mf._eri is not None for run in runs), 0))
    with pytest.raises(InsufficientMemoryError) as refusal:
        job(WATER, resources=Resources(1), **flags)
    runs.append(job(WATER, resources=Resources(refusal.value.needed + 400 + spare), **flags))
    assert runs[0].results({})[0].converged.all()
    assert (runs[0].mf._eri is not None) == (spare > 0)
