"""The ranges of the indices, with the sizes for which contractions are planned."""

from sqa import SPIN, Kind, Space

CORE = Space("c", "ijklmn", Kind.OCCUPIED)
ACTIVE = Space("a", "xyzwuvrstpq", Kind.ACTIVE)
VIRTUAL = Space("v", "abcdef", Kind.VIRTUAL)

# Core ionization splits the core. Operators always carry CORE indices, which are narrowed afterwards.
EDGE = Space("k", "KLMN", Kind.OCCUPIED)
OUTER_CORE = Space("l", "OPQ", Kind.OCCUPIED)

ION = Space("I", "IJ", Kind.LABEL)
# Its axes mark the arguments of a linear map, so an odd second letter keeps it apart from any space of a user's.
TRIAL = Space("R", "Rℛ", Kind.LABEL)

sigma = SPIN.index("σ")
"""The spin of the electron that leaves or arrives. Matrix elements are averaged over it."""

TYPICAL_SIZES = {CORE: 20, ACTIVE: 10, VIRTUAL: 150, EDGE: 4, OUTER_CORE: 16, ION: 10, TRIAL: 10}
