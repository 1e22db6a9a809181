"""The orthonormal basis of the eigenproblem, and the kernels that act in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from mradc_generated.support import Argument, Array, Block, Manifold
from mradc_runtime.active.multiplets import IonSpin
from mradc_runtime.adc.class_basis import ClassBasis
from mradc_runtime.base.options import Options
from mradc_runtime.kernels.operands import Operands, ion_arguments
from mradc_runtime.kernels.selection import included_kernels, load_manifold, satellite_classes
from mradc_runtime.reference.symmetry import Irreps


@dataclass(frozen=True, eq=False)
class OperatorBasis:
    """A vector holds the primary states, `nion` CASCI states, and then each satellite class that is not empty.

    All have the total `spin`, or else the states of the operators are averages over both spins of the ion.
    """

    manifold: Manifold
    options: Options
    satellites: dict[str, ClassBasis]
    nprimary: int
    symmetry: Irreps
    spin: IonSpin | None
    nion: int = 0

    @property
    def primary(self) -> str:
        return self.manifold.primary.name

    @property
    def norm(self) -> float:
        """Of the part of a_i|0> that has the spin. Each operator's state is its projection, divided by this."""
        return self.spin.weight**0.5 if self.spin else 1.0

    @property
    def places(self) -> dict[str, slice]:
        sizes = {self.primary: self.nprimary, "ion": self.nion}
        sizes |= {name: len(basis.energies) for name, basis in self.satellites.items()}
        return {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, accumulate(sizes.values()), strict=True)
        }

    @property
    def h0_size(self) -> int:
        return self.nprimary + self.nion

    @property
    def dimension(self) -> int:
        return self.h0_size + sum(len(basis.energies) for basis in self.satellites.values())

    @property
    def ion_couplings(self) -> list[Block]:
        return [block for block in self.manifold.hamiltonian if block.bra == "ion" != block.ket]

    def kernels(self, block: Block) -> list[Callable[..., Any]]:
        """The contributions to a block that the method includes, unless one of its classes is empty."""
        present = {"p", "densities", "ion", *self.satellites, *([self.primary] if self.nprimary else [])}
        return included_kernels(self.manifold, block, self.options) if {block.bra, block.ket} <= present else []

    def evaluate(
        self,
        blocks: Iterable[Block],
        operands: Operands,
        use: Callable[[Block, Any], Any] = lambda _, part: part,
        workers: int = 0,
    ) -> list[tuple[Block, Any]]:
        """Each contribution to the blocks, passed through `use` so that it need not stay in memory."""
        tasks = [(block, kernel) for block in blocks for kernel in self.kernels(block)]
        kernels = (kernel for _, kernel in tasks)
        return operands.run_each(lambda task: (task[0], use(task[0], operands.call(task[1]))), tasks, kernels, workers)

    def expand(self, vectors: Array, h0: Array | None = None) -> dict[str, Array]:
        """The coefficients of the operators of each class, as the kernels take them."""
        places = self.places
        trial = {name: basis.expand(vectors[:, places[name]]) for name, basis in self.satellites.items()}
        return trial | {self.primary: (vectors if h0 is None else h0)[:, places[self.primary], None]}


def ion_densities(*bases: OperatorBasis) -> list[Argument]:
    """All that the kernels of these bases need of the CASCI states."""
    blocks = ((basis, block) for basis in bases for block in basis.manifold.hamiltonian + basis.manifold.moments)
    return ion_arguments(kernel for basis, block in blocks for kernel in basis.kernels(block))


def operator_basis(operands: Operands, options: Options) -> OperatorBasis:
    manifold = load_manifold(options, operands.reference.nelec)
    bases = {members.name: ClassBasis(members, operands, options) for members in satellite_classes(manifold, options)}
    satellites = {name: basis for name, basis in bases.items() if len(basis.energies)}
    nprimary = operands.reference.size(manifold.primary.labels)
    return OperatorBasis(manifold, options, satellites, nprimary, operands.reference.irreps, operands.spin)
