"""The second strategy of the CASSCF."""

import pytest
from pyscf.mcscf import mc1step

from tests.command import folder  # noqa: F401
from tests.runtime.workflow.references import solve
from tests.systems import WATER


@pytest.mark.parametrize("space", [{"cas": "auto", "max_active": 4}, {"cas": (4, 4), "active": [3, 4, 6, 7]}])
def test_the_two_step_solver_finishes_what_the_first_leaves(space, monkeypatch):
    expected, kernel = solve(WATER, basis="6-31g", **space).energy, mc1step.CASSCF.kernel

    def stalled(mc, orbitals, vectors, *rest):
        if rest:  # PySCF's two-step solver enters by the same door.
            return kernel(mc, orbitals, vectors, *rest)
        mc.set(mo_coeff=orbitals, ci=vectors, converged=False)

    monkeypatch.setattr(mc1step.CASSCF, "kernel", stalled)
    mc, energy, _ = solve(WATER, basis="6-31g", **space)
    assert mc.converged and energy == pytest.approx(expected, abs=1e-8)
