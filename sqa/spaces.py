"""Orbital spaces and the indices that run over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import count


class Kind(IntEnum):
    """What the reference state does with a space. Tensor blocks are sorted in this order."""

    LABEL = 0
    """No orbitals: a state number, a trial vector, an auxiliary function."""
    OCCUPIED = 1
    ACTIVE = 2
    VIRTUAL = 3
    SPIN = 4


@dataclass(frozen=True)
class Space:
    """A range of an index. Different spaces are orthogonal.

    `symbol` is the letter of the space in block names, and `letters` name its printed indices.
    A `dimension` is given only if it is fixed, so that a trace becomes a number.
    """

    symbol: str
    letters: str
    kind: Kind
    dimension: int | None = None

    def __post_init__(self) -> None:
        if len(self.symbol) != 1 or not self.letters:
            raise ValueError(f"a space needs a one-letter symbol and some index letters, got {self}")
        if self.dimension is not None and self.dimension < 0:
            raise ValueError(f"the space {self.symbol} cannot have the dimension {self.dimension}")
        if not isinstance(self.kind, Kind):
            raise TypeError(f"the kind of space {self.symbol} must be one of {', '.join(Kind.__members__)} from Kind")

    @cached_property
    def key(self) -> str:
        return f"{self.kind:d}{self.symbol}{self.letters}{self.dimension or ''}"

    @cached_property
    def anonymous(self) -> dict[int, Index]:
        """By their number, the indices that stand for summations whose names do not matter."""
        return _Anonymous(self)

    def __reduce__(self) -> tuple[type[Space], tuple[str, str, Kind, int | None]]:
        return Space, (self.symbol, self.letters, self.kind, self.dimension)

    @property
    def has_orbitals(self) -> bool:
        return self.kind not in (Kind.LABEL, Kind.SPIN)

    @property
    def is_closed(self) -> bool:
        """Whether the reference fills or empties the space, so that its operators contract away."""
        return self.kind in (Kind.OCCUPIED, Kind.VIRTUAL)

    def index(self, name: str) -> Index:
        if not name or name[0] == "#" or "," in name or " " in name:
            raise ValueError(f"{name!r} cannot name an index: use a word without a comma or a leading #")
        return Index(self, name)

    def indices(self, names: str) -> tuple[Index, ...]:
        """One index for each blank-separated name."""
        return tuple(map(self.index, names.split()))

    def names(self) -> Iterator[str]:
        """The letters, and then the letters with a number."""
        yield from self.letters
        for number in count(1):
            yield from (f"{letter}{number}" for letter in self.letters)


class Index(str):
    """A named index. In a term it is free if it occurs once, and summed if it occurs twice.

    The string value is a sort key. Deriving from `str` keeps hashing and comparison out of the
    interpreter, which is most of the time of Wick's theorem.
    """

    __slots__ = ("name", "space", "space_key")
    name: str
    space: Space
    space_key: str

    def __new__(cls, space: Space, name: str) -> Index:
        self = super().__new__(cls, f"{space.key}:{name}")
        self.name, self.space, self.space_key = name, space, space.key
        return self

    def __reduce__(self) -> tuple[type[Index], tuple[Space, str]]:
        return Index, (self.space, self.name)

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__

    @property
    def is_anonymous(self) -> bool:
        return self.name[0] == "#"


class _Anonymous(dict[int, Index]):
    def __init__(self, space: Space) -> None:
        self._space = space

    def __missing__(self, number: int) -> Index:
        return self.setdefault(number, Index(self._space, f"#{number:03d}"))


SPIN = Space("s", "στρκλμ", Kind.SPIN, dimension=2)
