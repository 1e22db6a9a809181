"""The memory that a generated kernel needs, found by running it on shapes in the place of arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import prod
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

from mradc_generated.arguments import arguments_of
from mradc_generated.contraction import plan_stack
from mradc_generated.support import Argument, LinearMap
from mradc_runtime.base.storage import slab_beside


class Footprint(NamedTuple):
    """Numbers of elements, without the arguments: at the most, and in what the kernel returns.

    A call of a linear map needs at most `per_call`, and `per_vector` more for each vector.
    """

    peak: float
    kept: float
    per_call: float = 0
    per_vector: float = 0


class _Tally:
    live = peak = 0


class _Shape:
    """An array without data. It counts towards the tally for as long as it lives, unless it is a view.

    The arguments of a kernel and its hoisted arrays are `ordered`: their axes lie in memory as they are listed.
    """

    def __init__(self, tally: _Tally, shape: tuple[int, ...], *, owns: bool = True, ordered: bool = False) -> None:
        self._tally, self.shape, self.ordered, self.size = tally, shape, ordered, prod(shape)
        self._owned, self.may_be_stored = self.size * owns, ordered and not owns
        tally.live += self._owned
        tally.peak = max(tally.peak, tally.live)

    def __del__(self) -> None:
        self._tally.live -= self._owned

    def __len__(self) -> int:
        return self.shape[0]

    def copy(self, *_: object) -> _Shape:
        return _Shape(self._tally, self.shape)

    def _unchanged(self, *_: object) -> _Shape:
        return self

    __rmul__ = __neg__ = copy
    __iadd__ = __isub__ = __getitem__ = __setitem__ = _unchanged


def footprint(kernel: Callable[..., Any], sizes: dict[str, int], labels: str = "") -> Footprint:
    """`sizes` are by the symbol of each space, with "I" for the CASCI states. A map needs its ket's `labels`."""
    return _footprint(kernel, tuple(sorted(sizes.items())), labels)


@lru_cache(2048)
def _footprint(kernel: Callable[..., Any], items: tuple[tuple[str, int], ...], labels: str) -> Footprint:
    tally, sizes = _Tally(), dict(items)
    arguments = {each.name: _stand_in(tally, each, sizes) for each in arguments_of(kernel)}
    result = _rebound(kernel, _stand_ins(tally))(**arguments)
    peak, kept = tally.peak, tally.live
    if not isinstance(result, LinearMap):
        return Footprint(peak, kept)
    calls = []
    for nvec in (1, 33):
        tally.peak = kept
        trial: Any = _Shape(tally, (nvec, *(sizes[space] for space in labels), 1), owns=False)
        result.apply_transposed(result.apply(trial))
        calls.append(tally.peak - kept)
    return Footprint(peak, kept, calls[0], (calls[1] - calls[0]) / 32)


def _rebound(kernel: Callable[..., Any], stand_ins: dict[str, Any]) -> Callable[..., Any]:
    """The kernel in a copy of its module, where it and the functions that it calls see the stand-ins."""
    module = kernel.__globals__ | stand_ins
    for name, value in module.items():
        if isinstance(value, FunctionType) and value.__globals__ is kernel.__globals__:
            module[name] = FunctionType(value.__code__, module)
    return module[kernel.__name__]


def _stand_in(tally: _Tally, argument: Argument, sizes: dict[str, int]) -> Any:
    if argument.kind == "size":
        return sizes[argument.block]
    return _Shape(tally, tuple(sizes[space] for space in argument.spaces), owns=False, ordered=True)


def _stand_ins(tally: _Tally) -> dict[str, Any]:
    def contract(subscripts: str, *operands: _Shape) -> _Shape:
        *words, output = subscripts.replace("->", ",").split(",")
        sizes = {
            x: size
            for word, each in zip(words, operands, strict=True)
            for x, size in zip(word, each.shape, strict=True)
        }
        result = _Shape(tally, tuple(sizes[x] for x in output))
        copies = [_Shape(tally, (size,)) for size in _copies(subscripts, operands, result)]
        del copies
        return result

    def ordered(array: _Shape, order: str) -> _Shape:
        return _Shape(tally, array.shape, ordered=True)

    def split(vector: _Shape, *shapes: tuple[int, ...]) -> list[_Shape]:
        return [_Shape(tally, vector.shape[:-1] + shape, owns=False) for shape in shapes]

    return {
        "np": SimpleNamespace(zeros=lambda shape: _Shape(tally, shape), asarray=ordered),
        "check_vectors": lambda *_: None,
        "contract": contract,
        "view": lambda _, array: array,
        "split": split,
        "split_matrix": lambda matrix, *shapes: [matrix] * len(shapes) ** 2,
    }


def _copies(subscripts: str, operands: tuple[_Shape, ...], result: _Shape) -> Iterator[int]:
    """What a product transposes, or loads from disk."""
    if len(operands) == 1:
        return
    swap = operands[0].size > operands[1].size
    small, large = operands[::-1] if swap else operands
    words = subscripts.partition("->")[0].split(",")[:: -1 if swap else 1]
    strides = tuple(prod(large.shape[n + 1 :]) for n in range(len(large.shape)))
    in_place = large.ordered and small.size and plan_stack(subscripts, swap, small.shape, large.shape, strides)
    # A stored argument comes in slabs, which may be transposed.
    slabs = min(large.size, int(2 * slab_beside(small.size, result.size))) * large.may_be_stored
    for word, size in zip(words, (small.size, slabs if in_place else large.size), strict=True):
        # The plan covers the blocks with three virtual axes, except for slabs beyond the usual size.
        yield size if sum(x in "abcdef" for x in word) < 3 else slabs
