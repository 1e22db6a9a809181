"""A FCIDUMP as a job sees it: its integrals, the order of its orbitals, and the symmetry that it declares."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from mradc_generated.support import Array
from mradc_runtime.base.errors import MRADCWarning
from mradc_runtime.files import fcidump
from mradc_runtime.files.fcidump import NEGLIGIBLE, Header, Indices, Integrals
from mradc_runtime.files.text import StrPath
from mradc_runtime.reference.point_group import adapt_degenerate
from mradc_runtime.workflow.dump_filling import Filling, find_filling, occupations
from mradc_runtime.workflow.observer import Observer
from mradc_runtime.workflow.settings import Settings

_ANY_SYMMETRY = "add --no-symmetry for the lowest state of any symmetry"


class DeclaredSymmetry(NamedTuple):
    """What a FCIDUMP says, counted from 0: the representation of each of its functions, and that of the state."""

    irreps: Indices
    wanted: int | None


@dataclass(frozen=True, eq=False)
class Dump:
    """`nelec` is what the job asks for. The integrals are read when they are first needed."""

    path: StrPath
    header: Header
    nelec: tuple[int, int]
    settings: Settings

    @cached_property
    def integrals(self) -> Integrals:
        return fcidump.read_integrals(self.path)

    @cached_property
    def filling(self) -> Filling:
        (norb, count, spin), (_, h, eri) = (self.header.norb, self.header.nelec, self.header.spin), self.integrals
        is_possible = 0 <= spin <= count <= 2 * norb - spin and (count + spin) % 2 == 0
        own = ((count + spin) // 2, (count - spin) // 2) if is_possible else self.nelec
        return find_filling(h, eri, own, self._active)

    @property
    def occupations(self) -> Array:
        return occupations(self.filling.order, self.nelec)

    @cached_property
    def declared(self) -> DeclaredSymmetry | None:
        if not self.settings.symmetry:
            return None
        isym, (irreps, first) = self.header.isym if self._is_own_state else 0, self._labels
        if isym not in range(9) or (isym > 1 and (irreps is None or not first or not irreps.any())):
            raise ValueError(
                f"{self.path} has ISYM={isym}, which needs an ORBSYM that fits the integrals and counts from 1 to 8: "
                f"correct the header, or {_ANY_SYMMETRY}"
            )
        if irreps is None or not irreps.any():
            return None
        if isym > 1 and not self.settings.cas and not self.settings.is_automatic:
            raise ValueError(f"{self.path} has ISYM={isym}, which no closed shell has: add --cas, or {_ANY_SYMMETRY}")
        # PySCF counts ORBSYM from 0, and writes ISYM=1 for every state.
        return DeclaredSymmetry(irreps, isym - 1 if isym and first else None)

    def adapted(self, orbitals: Array, energies: Array) -> Array:
        """An SCF mixes degenerate orbitals of different representations."""
        if not self.declared:
            return orbitals
        parts = [orbitals[self.declared.irreps == irrep] for irrep in range(8)]
        return orbitals @ adapt_degenerate(energies, np.array([part.T @ part for part in parts]))

    def report(self, observer: Observer) -> None:
        for doubt in self._doubts():
            warnings.warn(doubt, MRADCWarning, stacklevel=1)
        if self._chooses_active_orbitals:
            observer.note(f"active orbitals of the FCIDUMP: {self._active_numbers}")

    def _doubts(self) -> list[str]:
        settings, doubts = self.settings, []
        if self.integrals.constant is None:
            doubts.append(
                "the FCIDUMP has no constant, as is usual for a model Hamiltonian, so it is taken as 0: "
                "check that the file is whole, and end it with '0 0 0 0 0'"
            )
        if settings.symmetry and self.header.orbsym and self._labels[0] is None:
            doubts.append("ORBSYM does not fit the integrals of the FCIDUMP, and is not used: correct or remove it")
        if self.declared and (wanted := self.declared.wanted) is not None:
            own = int(np.bitwise_xor.reduce(self.declared.irreps[self.occupations == 1]))
            if own != wanted:
                doubts.append(
                    f"ISYM={wanted + 1} is obeyed, but the lowest determinant has symmetry {own + 1}. Some programs "
                    f"always write ISYM=1, and OpenMolcas counts it from 0: correct it, or {_ANY_SYMMETRY}"
                )
        if self._chooses_active_orbitals and self.filling.is_guess:
            doubts.append(
                "the orbitals of the FCIDUMP are neither canonical Hartree-Fock orbitals nor listed from the core "
                f"upward, so the active ones, {self._active_numbers}, are a guess: give --active, or add --scf"
            )
        elif self._chooses_active_orbitals and self._lists_other_active_orbitals:
            listed = ",".join(map(str, range(self._active.start + 1, self._active.stop + 1)))
            doubts.append(
                f"the active orbitals, {self._active_numbers}, are chosen by energy, but the FCIDUMP lists others next "
                f"to the gap: if those are meant, add --active {listed}"
            )
        return doubts

    @property
    def _chooses_active_orbitals(self) -> bool:
        cas = self.settings.cas
        return bool(cas and 0 < cas[1] < self.header.norb and not self.settings.scf and not self.settings.active)

    @property
    def _lists_other_active_orbitals(self) -> bool:
        """Whoever keeps the occupied orbitals first, but not by energy, may have sorted them on purpose."""
        order, energies, _ = self.filling
        listed, chosen = np.sort(energies[self._active]), np.sort(energies[order[self._active]])
        return bool((np.diff(self.occupations) <= 0).all() and not np.allclose(listed, chosen, rtol=0, atol=1e-5))

    @property
    def _active_numbers(self) -> str:
        """As --active takes them."""
        return ",".join(str(n + 1) for n in sorted(self.filling.order[self._active]))

    @property
    def _active(self) -> slice:
        electrons, orbitals = self.settings.cas or (0, 0)
        ncore = (sum(self.nelec) - electrons) // 2
        return slice(ncore, ncore + orbitals)

    @property
    def _is_own_state(self) -> bool:
        """ISYM says nothing of another charge or spin."""
        return (sum(self.nelec), self.nelec[0] - self.nelec[1]) == (self.header.nelec, self.header.spin)

    @cached_property
    def _labels(self) -> tuple[Indices | None, int]:
        """The representations from 0, if the integrals bear them out, and the number from which ORBSYM counts."""
        labels = np.array(self.header.orbsym)
        # PySCF numbers those of a linear molecule past 9, with the representation of D2h as the last digit.
        for first, irreps in ((1, labels - 1), (0, labels % 10)):
            if len(labels) == self.header.norb and np.isin(irreps, range(8)).all() and self._conserves(irreps):
                return irreps, first
        return None, 0

    def _conserves(self, irreps: Indices) -> bool:
        _, h, eri = self.integrals
        products = irreps[:, None] ^ irreps
        of_pairs = products[np.tril_indices(len(h))]
        rows = np.split(eri, np.cumsum(np.arange(1, len(of_pairs))))
        forbidden = (row[of_pairs[: n + 1] != of_pairs[n]] for n, row in enumerate(rows))
        return all(abs(values).max(initial=0) < NEGLIGIBLE for values in chain([h[products > 0]], forbidden))
