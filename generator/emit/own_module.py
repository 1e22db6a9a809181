"""A user's equations as one module: a kernel for each, and a recipe for each argument that follows from others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from sqa import (
    Cumulant,
    Density,
    Expression,
    Factor,
    Index,
    Kind,
    Quotient,
    Space,
    State,
    Tensor,
    Term,
    from_cumulants,
    spin_z,
)
from sqa.spin_densities import spin_matrices
from sqa.states import Side, state_of
from sqa.tensors import DELTA

from ..optimize.cost import CostModel
from ..optimize.program import array_name
from ..passes.any_rank import Coefficient, RankLimit
from ..passes.kernels import Kernel, Packing
from . import listing, names
from .function import Function
from .recipes import recipe
from .templating import render


class OwnModule:
    """Collects the functions of a module. `text` prints it."""

    def __init__(self, equations: names.Equations, sizes: Mapping[Space, int], max_rank: int | None) -> None:
        names.require_pairs(equations)
        if others := [key for key in sizes if not isinstance(key, Space)]:
            raise TypeError(f"the keys of sizes are the Space objects themselves, not {others[0]!r}")
        for name, (expression, axes) in equations.items():
            names.require_tensors(name, expression, axes)
        factors = [each for expression, _ in equations.values() for each in with_inputs(factors_of(expression))]
        spaces = {index.space for factor in factors for index in factor.indices}
        spaces |= {axis.space for _, axes in equations.values() for axis in axes}
        self._sizes = {space: space.dimension for space in spaces if space.dimension} | dict(sizes)
        self._costs = CostModel(self._sizes, largest=float("inf"))
        self._kernels = set(equations)

        taken = {*equations, *(factor.tensor.name for factor in factors), *map(array_name, factors)}
        helpers = ("_check_shapes", "_check_symmetry", "_divided")
        self._suffix = next("_" * n for n in count() if not taken & {name + "_" * n for name in helpers})
        self._limit = RankLimit(max_rank, self._sizes, taken) if max_rank else None

        # A state's operators name no space and no kind of orbital, so recipes need that there is just one of each.
        strings = [tensor.definition.operators for tensor, _ in factors if isinstance(tensor, Density)]
        active = [space for space in spaces if space.kind is Kind.ACTIVE]
        kinds = {operator.spin is None for string in strings for operator in string}
        self._has_states = len(active) <= 1 and len(kinds) <= 1
        if max_rank and not self._has_states:
            raise ValueError(
                "max_rank needs one active space, and either spin orbitals or spin labels in all equations"
            )

        self._functions: list[str] = []
        self._recipes: dict[str, tuple[Tensor | State, str]] = {}
        for name, (expression, axes) in equations.items():
            self._add_kernel(name, f"The tensor {name}[{','.join(map(str, axes))}]", expression, axes)

    def text(self) -> str:
        recipes = {name: function for name, (_, function) in sorted(self._recipes.items())}
        functions = self._functions
        return render(
            "standalone.py.j2", functions=functions, recipes=recipes, suffix=self._suffix, code="".join(functions)
        )

    def _add_kernel(
        self, name: str, summary: str, expression: Expression, axes: Sequence[Index], quotient: Quotient | None = None
    ) -> None:
        names.require_sizes(name, names.spaces_of(expression.simplify(), axes), self._sizes)
        if self._limit:
            expression = self._limit.reduce(expression.simplify())
        expression = _counting_traces(expression)
        names.require_names(name, expression, axes)
        result = Packing("result", tuple(axes), ())
        (target,) = result.views()
        kernel = Kernel(name, summary, "array", [(target, expression)], result)
        function = OwnFunction(kernel, self._costs, self._suffix, quotient)
        self._functions.append(function.source(neighbours=self._kernels))
        for factor in function.arguments.values():
            self._add_recipe(factor)

    def _add_recipe(self, factor: Factor) -> None:
        tensor, argument = factor.tensor, array_name(factor)
        item = tensor.state if isinstance(tensor, Side) else tensor
        if not self._can_make(item):
            return
        if argument in self._recipes:
            if self._recipes[argument][0] != item:
                raise ValueError(f"{argument} would name two things with different definitions; rename one")
            return
        name = next(each for n in count() if (each := argument + "_" * n) not in self._kernels)
        self._recipes[argument] = item, name
        if isinstance(item, Quotient):
            summary = f"The tensor {item.name}[{','.join(map(str, item.axes))}], with its denominator"
            self._add_kernel(name, summary, item.numerator, item.axes, item)
        elif isinstance(item, Coefficient):
            self._add_kernel(name, "The coefficient of an intermediate state", item.value, item.axes)
        elif isinstance(item, Cumulant):
            axes = [index.space.index(f"p{n}") for n, index in enumerate(factor.indices)]
            self._add_kernel(name, f"The cumulant of {item.density}", from_cumulants(item(*axes)), axes)
        elif isinstance(item, Density) or (isinstance(item, State) and item.definition):
            self._functions.append(recipe(item, name))
            for source in listing.recipe_inputs(item):
                self._add_recipe(source)
        else:
            matrices = spin_matrices(item) if isinstance(item, State) else []
            self._functions.append(render("spin_recipe.py.j2", name=name, matrices=matrices))
            if spin_z in matrices:
                self._add_recipe(Factor(spin_z, factor.indices[:2]))

    def _can_make(self, item: Tensor | State) -> bool:
        if isinstance(item, Density) or (isinstance(item, State) and item.definition):
            return self._has_states and all(names.is_usable(array_name(f)) for f in listing.recipe_inputs(item))
        if isinstance(item, State):
            return bool(spin_matrices(item))
        if isinstance(item, Cumulant):
            return self._has_states
        return item == spin_z or isinstance(item, Quotient | Coefficient)


class OwnFunction(Function):
    """It also looks at the symmetry of its arguments, and a quotient divides by its denominator."""

    def __init__(self, kernel: Kernel, costs: CostModel, suffix: str, quotient: Quotient | None) -> None:
        super().__init__(kernel, costs, "_check_shapes" + suffix)
        self.suffix = suffix
        if quotient:
            energies = [Factor(quotient.energies, (axis,)) for axis in quotient.axes]
            self.divisors = [(n, sign, array_name(energies[n])) for n, sign in enumerate(quotient.signs) if sign]
            self.arguments |= {name: energies[slot] for slot, _, name in self.divisors}
            self.checks = [listing.shape_check(name, factor.indices) for name, factor in self.arguments.items()]
            for slot, _, name in self.divisors:
                if self.passed_sizes.pop(size := listing.size_name(quotient.axes[slot].space), None):
                    self.sizes[size] = f"{name}.shape[0]"
        self.symmetries = {name: found for name, each in self.arguments.items() if (found := _symmetries(each))}


def _symmetries(factor: Factor) -> list[tuple[tuple[int, ...], int]]:
    """Few of the symmetries that stay within the block, from which the others follow."""
    tensor, indices = factor
    chosen: list[tuple[tuple[int, ...], int]] = []
    implied = tensor.group[:1]
    for order, sign in tensor.group:
        stays = all(indices[n].space == index.space for n, index in zip(order, indices, strict=True))
        if stays and (order, sign) not in implied:
            chosen.append((order, sign))
            implied = Tensor(tensor.name, tensor.rank, chosen).group
    return chosen


def factors_of(expression: Expression) -> list[Factor]:
    return list(dict.fromkeys(factor for term, _ in expression for factor in term.factors))


def with_inputs(factors: Sequence[Factor]) -> Iterator[Factor]:
    """The factors, and those in their definitions."""
    seen: set[tuple[Tensor, str]] = set()
    pending = list(factors)
    for factor in pending:
        if (key := (factor.tensor, factor.block)) not in seen:
            seen.add(key)
            yield factor
            pending += _inputs(factor)


def _inputs(factor: Factor) -> Sequence[Factor]:
    tensor = factor.tensor
    if isinstance(tensor, Quotient):
        energies = (Factor(tensor.energies, (i,)) for i, sign in zip(tensor.axes, tensor.signs, strict=True) if sign)
        return [*factors_of(tensor.numerator), *energies]
    if isinstance(tensor, Cumulant):
        return [Factor(tensor.density, factor.indices)]
    if isinstance(tensor, Side):
        return definition.factors if (definition := state_of(factor).definition) else ()
    return tensor.definition.factors if isinstance(tensor, Density) else ()


def _counting_traces(expression: Expression) -> Expression:
    """δ[i,i] is the size of its space, and becomes an argument such as count_o."""

    def replaced(factor: Factor) -> Factor:
        if factor.tensor == DELTA and factor.indices[0] == factor.indices[1]:
            return Factor(Tensor(f"count_{factor.indices[0].space.symbol}", 0), ())
        return factor

    terms = ((Term(tuple(map(replaced, term.factors))), value) for term, value in expression.simplify())
    return Expression.collect(terms)
