"""An optimized kernel as a Python function: its arguments, its sizes and its steps."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from generator import listing
from generator.arguments import Argument, argument
from generator.chains import Link
from generator.cost import operation_count, scaling, size_name
from generator.kernels import Kernel
from generator.program import Ref, Statement, arrays_read, transpose
from generator.spaces import TYPICAL_SIZES
from generator.templating import render
from sqa import REFERENCE, Factor, State
from sqa.states import side, split_sides, state_of


class Function:
    """What templates/kernel.py.j2 prints."""

    def __init__(self, kernel: Kernel, statements: list[Statement], links: list[Link]) -> None:
        self.kernel, self.statements, self.links = kernel, statements, links
        self._constant = [statement for statement in statements if not statement.target.varies]
        self._varying = [statement for statement in statements if statement.target.varies]
        self._views = [view for packing in (kernel.result, kernel.trial) if packing for view in packing.views()]
        self._coefficients = {link.coefficient.array: link.coefficient for link in links if link.coefficient}

        # The constant arrays that each call of a linear map reads.
        self.hoisted = sorted(arrays_read(self._varying).keys() & {each.target.array for each in self._constant})
        existing = {view.array for view in self._views}
        self.steps = listing.steps(self._constant, existing, [*self.hoisted, *kernel.strings, *self._coefficients])
        self.forward = listing.steps(self._varying, existing)
        self.backward = listing.steps(transpose(self._varying), existing)
        self.chain = listing.chain_steps(links, self._views[0].indices[0]) if links else ()

    def source(self) -> str:
        return render("kernel.py.j2", kernel=self.kernel, function=self)

    @cached_property
    def arguments(self) -> dict[str, Ref]:
        """The arrays that it reads and does not make."""
        local = {ref.array for ref in (*self._views, *(statement.target for statement in self.statements))}
        read = arrays_read(self.statements) | self._coefficients
        read |= {ref.array: ref for ref in map(listing.state_coefficient, self._intermediate_states)}
        return {name: read[name] for name in sorted(read.keys() - local)}

    @property
    def signature(self) -> list[Argument]:
        factors = {factor for _, sums in self.kernel.equations for term, _ in sums for factor in term.factors}
        factors |= {f for state in self._intermediate_states if state.definition for f in state.definition.factors}
        factors.add(Factor(side(REFERENCE, 0, is_bra=False), ()))
        known = {row.name: row for row in (*map(argument, factors), *map(argument, TYPICAL_SIZES))}
        names = ["ref"] * bool(self.links) + [*self.arguments, *(name for name, axis in self.sizes.items() if not axis)]
        return [known[name] for name in names]

    @cached_property
    def used(self) -> set[str]:
        """The arrays that it touches. Other views of the result are not unpacked."""
        refs = [ref for statement in self.statements for ref in (statement.target, *statement.operands)]
        return {ref.array for ref in (*refs, *(link.target for link in self.links))}

    @cached_property
    def sizes(self) -> dict[str, str | None]:
        """Each size that an allocation needs, with the axis of an argument that has it. None has to be passed."""
        allocated = [step.zeros for step in (*self.steps, *self.forward, *self.backward) if step.zeros is not None]
        indices = [index for axes in (*allocated, *(view.indices for view in self._views)) for index in axes]
        needed = {size_name(index.space) for index in indices}
        if self.kernel.trial:
            needed.remove(size_name(self.kernel.trial.lead[0].space))
        sources: dict[str, str] = {}
        for name, ref in self.arguments.items():
            for axis, index in enumerate(ref.indices):
                sources.setdefault(size_name(index.space), f"{name}.shape[{axis}]")
        return {name: sources.get(name) for name in sorted(needed)}

    @property
    def scaling(self) -> str:
        return _scaling(self._constant)

    @property
    def scaling_per_call(self) -> str:
        return _scaling(self._varying)

    @property
    def scaling_per_determinant(self) -> str:
        return _scaling(link.work for link in self.links)

    @property
    def states(self) -> list[tuple[str, listing.Call]]:
        """The intermediate states that an operator makes from its argument."""
        return [(state.name, listing.state_call(state)) for state in self._intermediate_states]

    @property
    def applications(self) -> list[listing.Call]:
        """The strings of an operator, each summed with its coefficient."""
        strings = self.kernel.strings.items()
        return [listing.apply_call(density.definition, (), Ref(name, density.axes)) for name, density in strings]

    @cached_property
    def _intermediate_states(self) -> list[State]:
        kets = (state_of(split_sides(density.definition)[1]) for density in self.kernel.strings.values())
        return sorted({state for ket in kets for state in ket.ancestors[1:]}, key=lambda state: state.name)


def _scaling(statements: Iterable[Statement]) -> str:
    return scaling(operation_count(statements))
