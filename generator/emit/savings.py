"""What the optimizer saves: the size and the operation count of a kernel before and after."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from sqa import Expression, Index
from sqa.tensors import DELTA

from ..optimize.cost import CostModel, open_indices
from ..optimize.optimizer import Optimizer
from ..optimize.program import Statement
from ..passes.chains import ChainPlanner
from ..spaces import TYPICAL_SIZES
from .function import Function


class Savings(NamedTuple):
    """Multiply-adds at the typical sizes. Before, each term is contracted alone, in its cheapest order.

    A linear map counts with all its expected calls, and a chain with the work for one determinant.
    """

    kernel: str
    terms: int
    statements: int
    operations_before: int
    operations_after: int


class _MultiplyAdds(CostModel):
    def contract(self, left: frozenset[Index], right: frozenset[Index]) -> float:
        return self.size(left | right)


_COUNT = _MultiplyAdds(TYPICAL_SIZES, largest=inf)


def savings(function: Function) -> Savings:
    kernel = function.kernel
    before = 0
    for target, expression in kernel.equations:
        for term, _ in expression:
            if kernel.kind == "chain":
                alone = ChainPlanner(Optimizer(CostModel(TYPICAL_SIZES)))
                alone.accumulate(target, Expression.of(term))
                before += _operations(link.work for link in alone.links)
            else:
                tensors = tuple(factor for factor in term.factors if factor.tensor != DELTA)
                # The last contraction can add to the result, unless it has to be spread over more axes.
                written = {*target.indices} - {indices[1] for tensor, indices in term.factors if tensor == DELTA}
                spread = _COUNT.size(written) if len(tensors) < 2 or written != open_indices(tensors) else 0
                before += kernel.repeats * (int(_COUNT.best_split(tensors)[0]) + spread)
    work = [*function.statements, *(link.work for link in function.links)]
    return Savings(kernel.name, len(kernel), len(work), before, _operations(work, kernel.repeats))


def _operations(statements: Iterable[Statement], repeats: int = 1) -> int:
    return sum(_COUNT.size(each.indices) * (repeats if each.target.varies else 1) for each in statements)
