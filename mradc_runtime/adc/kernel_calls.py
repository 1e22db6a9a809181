"""The arguments of kernels that a user calls: those stages of a calculation which make them, and no others."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from mradc_generated.amplitudes import SECOND_ORDER_SINGLES
from mradc_generated.arguments import arguments_of
from mradc_generated.support import Argument
from mradc_runtime.active.multiplets import IonSpin, ion_spins
from mradc_runtime.adc.amplitudes import solve_amplitudes
from mradc_runtime.adc.ion_states import empty_sectors, lowest_states, transition_densities
from mradc_runtime.base.log import Log
from mradc_runtime.base.options import Options
from mradc_runtime.base.storage import Storage
from mradc_runtime.integrals.exact import ExactIntegrals
from mradc_runtime.integrals.fitted import FittedIntegrals
from mradc_runtime.kernels.operands import Operands, ion_arguments
from mradc_runtime.reference.zeroth_order import Reference

Kernel = Callable[..., Any]

_METHOD_TYPES = {"ip": "ip", "ea": "ea", "cvs_ip": "cvs-ip"}
_ONE_SPIN = "_multiplets"


def implied_options(kernels: Sequence[Kernel], given: dict[str, Any]) -> dict[str, Any]:
    """The given options, and those that follow from the kernels."""
    arguments = {argument for kernel in kernels for argument in _checked_arguments(kernel)}
    types = {_METHOD_TYPES.get(_package(kernel).removesuffix(_ONE_SPIN)) for kernel in kernels} - {None}
    if len(types) > 1:
        raise ValueError(f"the kernels belong to {' and '.join(sorted(map(str, types)))}: ask for each type on its own")
    singles = SECOND_ORDER_SINGLES[0].tensors[1]
    others = sorted(each.name for each in arguments if _order(each) == 2 and _over_whole_core(each) not in singles)
    if others and not given.get("exact_t2", True):
        raise ValueError(f"{others[0]} exists only with exact_t2=True")
    if isinstance(given.get("nci"), str):
        raise ValueError("nci='auto' grows with the roots, and there are none here: give a number of CASCI states")
    return {"method_type": types.pop() if types else "ip", "exact_t2": bool(others)} | given


def arguments_for(
    kernels: Sequence[Kernel], reference: Reference, fitting: Any, options: Options, spin: float | None, log: Log
) -> list[dict[str, Any]]:
    """`spin` is the total spin of the ion, or None for all."""
    charge, storage = -1 if options.method_type == "ea" else 1, Storage()
    ion_spin = _ion_spin(kernels, reference, charge, spin)
    integrals = (
        FittedIntegrals(reference, storage, fitting, hold_three_virtual=True)
        if fitting
        else ExactIntegrals(reference, storage)
    )
    # The stand-in for the vvvv integrals goes on using the scratch files, and keeps `integrals` alive.
    weakref.finalize(integrals, storage.close)
    operands = Operands(reference, integrals, storage)
    highest = max((_order(argument) for kernel in kernels for argument in arguments_of(kernel)), default=0)
    for order in range(1, highest + 1):
        operands = operands.with_amplitudes(solve_amplitudes(order, operands, options, log, for_ions=True).tensors)
    if ion_spin:
        operands = operands.with_spin(ion_spin)
    if wanted := ion_arguments(kernels):
        operands = operands.with_ion(**_of_lowest_ions(wanted, operands, charge, int(options.nci), log))
    return [{argument.name: operands[argument.name] for argument in arguments_of(kernel)} for kernel in kernels]


def _checked_arguments(kernel: Kernel) -> tuple[Argument, ...]:
    try:
        arguments = arguments_of(kernel)
    except (AttributeError, KeyError):
        raise TypeError(
            f"{kernel!r} is no kernel of mradc_generated: give a function such as mradc_generated.ip.m_c_c.m2. "
            "mradc_generator.supply serves the kernels that you emit"
        ) from None
    if states := [
        each.name for each in arguments if each.kind == "state" and (each.of_ion or each.name == "projected")
    ]:
        raise ValueError(
            f"{kernel.__name__} is a recipe that takes the state {states[0]}, which differs for each spin of the ion: "
            "ask for the arguments of a kernel that takes its result"
        )
    return arguments


def _package(kernel: Kernel) -> str:
    return kernel.__module__.split(".")[1]


def _order(argument: Argument) -> int:
    """Of an amplitude, and 0 for any other argument."""
    return {"t1": 1, "t2": 2}.get(argument.tensor.removesuffix("x"), 0)


def _over_whole_core(argument: Argument) -> tuple[str, str]:
    return argument.tensor, argument.block.replace("k", "c").replace("l", "c")


def _ion_spin(kernels: Sequence[Kernel], reference: Reference, charge: int, spin: float | None) -> IonSpin | None:
    spins = {each.spin: each for each in ion_spins(reference.nelec, charge)}
    if spin is None and not any(_package(kernel).endswith(_ONE_SPIN) for kernel in kernels):
        return None
    if spin is None and len(spins) == 1:
        (spin,) = spins
    if spin not in spins:
        choices = " or ".join(f"ion_spin={each:g}" for each in spins)
        raise ValueError(f"ion_spin={spin!r} is not a total spin S that the ion of this reference has: use {choices}")
    return spins[spin]


def _of_lowest_ions(
    wanted: Collection[Argument], operands: Operands, charge: int, nci: int, log: Log
) -> dict[str, Any]:
    if sectors := empty_sectors(operands, charge):
        return transition_densities(list(wanted), operands, sectors, lowest_states(sectors, nci, log), log)
    return {each.name: np.zeros([0 if space == "I" else operands["na"] for space in each.spaces]) for each in wanted}
