"""A measured figure beside the limit that it must keep."""

from __future__ import annotations

from dataclasses import dataclass


class AccuracyError(Exception):
    """A figure cannot be measured."""


@dataclass(frozen=True)
class Target:
    name: str
    value: float
    limit: float
    unit: str = "eV"

    @property
    def is_met(self) -> bool:
        """Never for NaN."""
        return self.value <= self.limit

    def __str__(self) -> str:
        verdict = "met" if self.is_met else "MISSED"
        return f"{verdict:8}{self.name}: {self.value:.3g} {self.unit}, limit {self.limit:g}"
