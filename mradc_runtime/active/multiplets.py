"""The total spins of an ion, and the projector on one of them as the kernels take it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mradc_generated.support import Array
from mradc_runtime.active.states import States


class IonSpin(NamedTuple):
    """One total spin. `weight` is its share of a_i|0>, and `projector` is diagonal over the operators' spin."""

    spin: float
    weight: float
    projector: tuple[float, float]


def ion_spins(nelec: tuple[int, int], charge: int) -> list[IonSpin]:
    """S - ½, if the reference has a spin, and S + ½.

    On Ms = S, an operator that raises Ms reaches the higher spin alone. One that lowers Ms reaches it with the weight
    1/(2S + 1), and the lower spin with the rest. Solving for the two spins gives the projectors.
    """
    twice = nelec[0] - nelec[1]
    raising_and_lowering = {twice - 1: (-2 / twice, 2 * (twice + 1) / twice)} if twice else {}
    raising_and_lowering[twice + 1] = 2.0, 0.0
    return [
        # Removing an alpha electron lowers Ms, and adding one raises it.
        IonSpin(ion / 2, (ion + 1) / (2 * (twice + 1)), (lowers, raises) if charge > 0 else (raises, lowers))
        for ion, (raises, lowers) in raising_and_lowering.items()
    ]


@dataclass(frozen=True, eq=False)
class Projected:
    """The state `projected` of `mradc_generated.densities`. It reuses the spin blocks of the reference's densities."""

    reference: States
    spin: IonSpin

    def density(self, ket: States, subscripts: str, operators: str) -> Array:
        spins, _, rest = subscripts.removeprefix("|").partition(",")
        left, right = spins[0], spins[1]
        rest, operators = rest.replace(right, left), operators.replace(right, left)
        return self.reference.density(ket, "," + rest, operators, weighted=(left, self.spin.projector))
