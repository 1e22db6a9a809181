"""Classes of excitation operators, for the amplitudes and for the basis of the eigenproblem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations

from sqa import SPIN, Expression, Index, Space, Tensor, spin_projector

from ..spaces import ACTIVE, sigma


def with_projector(operator: Expression) -> Expression:
    """A doublet operator, with the projector on one total spin at its open label."""
    inner = SPIN.index("projected")
    return (spin_projector(sigma, inner) * operator.rename({sigma: inner})).simplify()


@dataclass(frozen=True)
class OperatorClass:
    """Operators with the same core and virtual labels. Each component is one way to couple their spins.

    `narrowed` restricts labels to a subspace. `dressed` holds the components as they enter the overlap
    whose small eigenvalues are cut, if that form differs; such a class is cut with eta_s. A class that is
    `projected` makes states of one total spin, where the others average over the two that an open shell's ion has.
    """

    labels: tuple[Index, ...]
    components: tuple[Expression, ...]
    dressed: tuple[Expression, ...] = ()
    narrowed: Mapping[Index, Space] = field(default_factory=dict)
    projected: bool = False

    @property
    def bras(self) -> tuple[Expression, ...]:
        """The components, as they stand on the left of a matrix element. Their projector commutes with the rest."""
        return tuple(map(with_projector, self.components)) if self.projected else self.components

    def active(self, component: Expression) -> tuple[Index, ...]:
        """The active indices of a component, in the order of their axes."""
        indices = (index for index in component.free if index.space == ACTIVE)
        return tuple(sorted(indices, key=lambda index: ACTIVE.letters.index(index.name[0])))

    @property
    def narrowing(self) -> dict[Index, Index]:
        return {label: space.index(label.name) for label, space in self.narrowed.items()}

    @property
    def label_axes(self) -> tuple[Index, ...]:
        return tuple(self.narrowing.get(label, label) for label in self.labels)

    @property
    def name(self) -> str:
        """The spaces of its labels and of the active indices of its last component, such as "cva"."""
        return "".join(index.space.symbol for index in self.label_axes + self.active(self.components[-1]))

    @property
    def label_permutations(self) -> list[tuple[int, ...]]:
        """The exchanges of labels within a space, the identity first."""
        spaces = [label.space for label in self.label_axes]
        return [order for order in permutations(range(len(spaces))) if [spaces[n] for n in order] == spaces]

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(len(self.active(component)) for component in self.components)

    def amplitude_blocks(self, name: str) -> tuple[tuple[str, str], ...]:
        """The tensor and the block of the amplitudes of each component, such as ("t1x", "cvaa")."""
        factors = (term.factors[0] for tensor in self.amplitudes(name) for term, _ in tensor)
        return tuple((factor.tensor.name, factor.block) for factor in factors)

    def primed(self) -> OperatorClass:
        """The same class with other index names, to stand on the other side of a matrix element."""

        def prime(index: Index) -> Index:
            return index.space.index(index.name + "'")

        def prime_all(operators: tuple[Expression, ...]) -> tuple[Expression, ...]:
            return tuple(op.rename({i: prime(i) for i in op.free if i.space != SPIN}) for op in operators)

        return replace(
            self,
            labels=tuple(map(prime, self.labels)),
            components=prime_all(self.components),
            dressed=prime_all(self.dressed),
            narrowed={prime(label): space for label, space in self.narrowed.items()},
        )

    def amplitudes(self, name: str) -> list[Expression]:
        """One tensor for each component, with that operator's symmetry. A second spin coupling gets an "x"."""
        tensors = []
        seen = []
        for component in self.components:
            axes = self.labels + self.active(component)
            symmetry = [
                (order, 1)
                for order in permutations(range(len(axes)))
                if all(axes[m].space == axes[n].space for m, n in enumerate(order))
                and component.rename({axes[m]: axes[n] for m, n in enumerate(order)}) == component
            ]
            tensors.append(Tensor(name + "x" * (axes in seen), len(axes), symmetry)(*axes))
            seen.append(axes)
        return tensors
