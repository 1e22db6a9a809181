"""An optimized kernel as a Python function: its arguments, its sizes and its steps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from sqa import REFERENCE, Factor, Space, State
from sqa.states import side
from sqa.tensors import Symmetry

from ..optimize.cost import CostModel
from ..optimize.program import Statement, array_name, arrays_read, transpose
from ..passes.kernels import Kernel
from . import listing
from .listing import size_name
from .parts import FEWEST, Part, in_parts
from .templating import render

LONGEST = 300
"""A function of more lines is emitted in parts."""


class Function:
    """What templates/kernel.py.j2 prints. The `constant` program runs once, and the others in each call of a map."""

    symmetries: Mapping[str, Sequence[Symmetry]] = {}
    divisors: Sequence[tuple[int, int, str]] = ()
    """The axis, the sign and the name of each vector of orbital energies in the denominator."""

    def __init__(self, kernel: Kernel, costs: CostModel | None = None, checker: str = "check_shapes") -> None:
        self.kernel, self.checker = kernel, checker
        self.statements, self.links = kernel.optimize(costs)
        constant, varying = ([s for s in self.statements if s.target.varies == varies] for varies in (False, True))
        self.programs = {"constant": constant, "forward": varying, "backward": transpose(varying)}
        self._views = [view for packing in (kernel.result, kernel.trial) if packing for view in packing.views()]
        coefficients = {link.coefficient.array for link in self.links if link.coefficient}

        # The constant arrays that each call of a linear map reads.
        self.hoisted = sorted(arrays_read(varying) & {statement.target.array for statement in constant})
        existing = {view.array for view in self._views}
        self._kept = {*self.hoisted, *coefficients, *(target.array for target, _ in kernel.equations)} - existing
        self.steps = {name: listing.steps(program, existing, self._kept) for name, program in self.programs.items()}
        self.chain = listing.chain_steps(self.links, self._views[0].indices[0]) if self.links else ()

        # An operator makes its intermediate states from its argument, and sums each string with its coefficient.
        states = [item for item in kernel.recipes() if isinstance(item, State) and kernel.strings]
        self.states = {state.name: listing.recipe_call(state) for state in states}
        self.applications = [listing.string_call(name, density) for name, density in kernel.strings.items()]

        # The arrays that it touches. Other views of the result are not unpacked.
        self.used = {ref.array for each in self.statements for ref in each.refs} | {x.target.array for x in self.links}
        made = existing | {statement.target.array for statement in self.statements}
        tensors = [listing.recipe_inputs(state)[1] for state in states]
        read = arrays_read(self.statements) | coefficients | set(map(array_name, tensors))
        factors = {array_name(factor): factor for factor in (*kernel.factors(), *tensors)}
        self.arguments = {name: factors[name] for name in sorted(read - made)}
        self.checks = [listing.shape_check(name, factor.indices) for name, factor in self.arguments.items()]

        # Each size that an allocation needs is read off an axis of an argument, or else passed.
        allocated = [step.zeros or () for steps in self.steps.values() for step in steps]
        spaces = {index.space for axes in (*allocated, *(view.indices for view in self._views)) for index in axes}
        needed = sorted(spaces - {kernel.trial.lead[0].space} if kernel.trial else spaces, key=size_name)
        axes: dict[Space, str] = {}
        for name, factor in self.arguments.items():
            for axis, index in enumerate(factor.indices):
                axes.setdefault(index.space, f"{name}.shape[{axis}]")
        self.sizes = {size_name(space): axes[space] for space in needed if space in axes}
        self.passed_sizes = {size_name(space): space for space in needed if space not in axes}

    @property
    def signature(self) -> dict[str, Factor | Space]:
        reference = {REFERENCE.name: Factor(side(REFERENCE, 0, is_bra=False), ())} if self.links else {}
        return {**reference, **self.arguments, **self.passed_sizes}

    def source(self, neighbours: Collection[str] = ()) -> str:
        """It stays whole if an argument, or another function of its module, has a name that parts need."""
        text = render("kernel.py.j2", kernel=self.kernel, function=self, parts={})
        if text.count("\n") <= LONGEST or {"shared", "dict", "tuple"} & {*self.arguments, *neighbours}:
            return text
        self._part_names: Counter[str] = Counter()
        parts = {name: self._parts(program) for name, program in self.programs.items() if len(program) > FEWEST}
        return render("kernel.py.j2", kernel=self.kernel, function=self, parts=parts)

    def _parts(self, program: Sequence[Statement]) -> list[Part]:
        """An array counts for the tensor of the result that needs it first, or for itself if no statement does."""
        results = {ref.array: ref for ref in (*self._views, *(target for target, _ in self.kernel.equations))}
        goals = dict(results)
        for target, _, operands in reversed(program if program[0].target.varies else self.statements):
            goal = goals.setdefault(target.array, target)
            goals |= {ref.array: goal for ref in operands if ref.array not in results}
        existing = {view.array for view in self._views}
        return in_parts(self._new_part_name, program, goals, existing, self._kept, self.arguments)

    def _new_part_name(self, name: str) -> str:
        self._part_names[name] += 1
        return f"_{self.kernel.name}_{name}" + f"_{self._part_names[name]}" * (self._part_names[name] > 1)
