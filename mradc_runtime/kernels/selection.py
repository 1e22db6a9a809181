"""Which of the generated kernels a method includes."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

from mradc_generated.amplitudes import CLASSES, SECOND_ORDER_SINGLES
from mradc_generated.support import Block, Manifold, OperatorClass
from mradc_runtime.base.options import Options


def load_manifold(options: Options, nelec: tuple[int, int]) -> Manifold:
    # Each has thousands of lines, so only the one that is needed is imported.
    package = options.method_type.replace("-", "_") + ("_multiplets" if options.splits_spins(nelec) else "")
    return import_module("mradc_generated." + package).MANIFOLD


def has_ions(manifold: Manifold) -> bool:
    return any(block.bra == "ion" for block in manifold.moments)


def satellite_classes(manifold: Manifold, options: Options) -> tuple[OperatorClass, ...]:
    return () if options.orders.m_coupling is None else manifold.satellites


def amplitude_classes(options: Options, order: int) -> tuple[tuple[OperatorClass, Block], ...]:
    if order == 1:
        return CLASSES
    return () if options.orders.t_h0 < 2 else CLASSES if options.exact_t2 else (SECOND_ORDER_SINGLES,)


def included_kernels(manifold: Manifold, block: Block, options: Options) -> list[Callable[..., Any]]:
    """The contributions to a block of M or T."""
    orders, names = options.orders, [members.name for members in manifold.satellites]
    satellites = (block.bra in names) + (block.ket in names)
    if satellites and orders.m_coupling is None:
        return []
    limits = (orders.t_h0, orders.t_h1) if block.ket == "p" else (orders.m_h0, orders.m_coupling or 0, orders.m_h1)
    parts = (part for part in block.contributions if options.exact_t2 or not part.exact_t2)
    return [part.kernel for part in parts if part.order <= limits[satellites]]
