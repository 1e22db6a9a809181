"""Counts the floating-point operations of mradc's own GEMMs. Those of PySCF and of LAPACK are left out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from opt_einsum.contract import ContractExpression

from mradc_runtime.active import states
from mradc_runtime.active.packing import Packing
from mradc_runtime.active.primitives import Vectors
from mradc_runtime.active.route import SpinBlock, cheapest_route
from mradc_runtime.active.strings import Integers
from mradc_runtime.integrals.fitted import FittedBlock


def start_counting() -> list[float]:
    """Returns a list whose one number grows from now on."""
    total = [0.0]

    def watch(owner: Any, name: str, multiplications: Callable[..., float]) -> None:
        original = getattr(owner, name)

        def counted(*arguments: Any, **keywords: Any) -> Any:
            result = original(*arguments, **keywords)
            total[0] += 2 * multiplications(result, *arguments)
            return result

        setattr(owner, name, counted)

    watch(ContractExpression, "__call__", lambda out, _, a, b: (float(np.size(a)) * np.size(b) * np.size(out)) ** 0.5)
    watch(FittedBlock, "rows", lambda out, block, _: out.size * len(block._left))
    watch(np, "matmul", lambda out, a, _: out.size * a.shape[-1])
    watch(states, "apply_block", lambda _, packing, block, __, ket, labels, *___: _work(packing, block, labels, ket))
    watch(states, "gram_block", lambda _, packing, block, bra, ket: _work(packing, block, bra.labels, ket))
    return total


def _work(packing: Packing, block: SpinBlock, labels: Integers, ket: Vectors) -> float:
    """As if all irreps had the same size."""
    counts = len(labels), len(ket.labels)
    return len(ket.passing) * cheapest_route(packing.norb, block, counts, packing.order).work(counts, packing.order)[0]
