"""What the text around a geometry declares: its unit, its charge and its spin."""

from __future__ import annotations

import re
from typing import NamedTuple

from pyscf.data.nist import BOHR

from mradc_runtime.files.text import quoted

ANGSTROMS = {"angstrom": 1.0, "bohr": BOHR, "nanometre": 10.0, "picometre": 0.01}
_UNIT = re.compile(
    r"(?<![^\W\d_])(?:(?P<angstrom>[aå]ngstr(?:o|ö|oe)ms?|angs?|(?-i:[\u00c5\u212b]))|(?P<bohr>bohrs?|(?-i:a_?0))"
    r"|(?P<atomic>atomic(?:[ _]units?)?|a\.u\.?|(?-i:au|AU))|(?P<nanometre>nanomet(?:er|re)s?|(?-i:nm))"
    r"|(?P<picometre>picomet(?:er|re)s?|(?-i:pm)))(?![\w-]|\.\w)",
    re.IGNORECASE,
)
# Each of these is matched against the text up to the name of a unit.
_LINK = r"(?:[\s_=:/,\"'({\[]|\b(?:are|is|given|in|of)\b|units?)*$"
_OF_POSITIONS = re.compile(
    r"(?:coord\w*|geom\w*|positions?|\bpos|\bxyz|\b[xyz](?=\s*[/(\[])|\blengths?|centroid)" + _LINK, re.IGNORECASE
)
_OF_ANOTHER = re.compile(
    r"(?:cell|lattice|box|energ\w*|\be|time|dipole|force\w*|grad\w*|veloc\w*|mass\w*)(?:[\s_]*units?)?"
    r"[\s_=:\"'({\[]*(?:in\s+)?$|[a-z]\s*/\s*$|\b(?:per|niels)\s+$",
    re.IGNORECASE,
)
_OF_A_VALUE = re.compile(r"(?:\d\.?[\s_(\[]*|\bfrom\s+)$", re.IGNORECASE)
_INTRODUCED = re.compile(r"(?:^|\bunits?|\bin|\bto|[(\[])[\s#!=:\"']*$", re.IGNORECASE)
_VALUE_FOLLOWS = re.compile(r"[\s)\]]*[=:]\s*[-+.\d]")
_OTHER_QUANTITY = re.compile(r"energ|hartree|time|dipole|\be\s*[=:]|\d\.\d", re.IGNORECASE)
_NO_POSITIONS = re.compile(r"\b(velocities|forces|momenta|[vfp]_centroid)\{")
_BRACED = re.compile(r"\b(?:positions|x_centroid)\{(\w*)\}")
_UNSUPPORTED = re.compile(
    r"\b(?:length_)?units?\s*[=:]\s*\"?([a-z]*met(?:er|re)s?|[cmu]?m|crystal|alat|fractional)(?![\w/-])", re.IGNORECASE
)
_OF_A_CELL = re.compile(
    r"atomic_positions\W{0,9}(?:crystal|alat)|fractional[ _](?:coord|pos)[a-z]*|scaled_positions|^fractional$|^direct$",
    re.IGNORECASE,
)
_STATE = re.compile(
    r"(?<![\w-])(?:(?:total|net|molecular)[_ ]?)?"
    r"(charge|chrg|chg|multiplicity|mult|spin_multiplicity|spin|uhf|unpaired)"
    r"(?:[\"']?\s*[=:]\s*[\"']?|(?<!uhf)\s+)([+-]?\d{1,3})(?:\.0*)?(?![\w./-])",
    re.IGNORECASE,
)
PAIR = re.compile(r"(?:\*\s*xyz\s+)?([+-]?\d)[\s,]+([1-9])", re.IGNORECASE | re.ASCII)
"""A charge and a multiplicity, as the inputs of many programs have them above the atoms."""
_NAMED_PAIR = re.compile(PAIR.pattern + r"(?:\s+[a-z].*)?", PAIR.flags)
_LONGEST = 2000


class Units(NamedTuple):
    """`mentioned` is a unit other than Angstrom that may belong to something else, as in "R = 2.1 bohr"."""

    declared: str | None = None
    mentioned: str | None = None


def units_of(notes: list[str]) -> Units:
    """`notes` are the title and the comments of a frame."""
    declared, mentioned = set[str](), set[str]()
    for note in (note[:_LONGEST] for note in notes):
        if found := _NO_POSITIONS.search(note):
            raise ValueError(f"the title says that these are {found[1]}: give the file of the positions")
        if (found := _BRACED.search(note) or _UNSUPPORTED.search(note)) and not _UNIT.fullmatch(found[1]):
            raise ValueError(f"the unit {quoted(found[1])} is unknown: write the positions in Angstrom or Bohr")
        if found := _OF_A_CELL.search(note):
            raise ValueError(f"{quoted(found[0])} is no unit of length: write the positions in Angstrom or Bohr")
        for found in _UNIT.finditer(note):
            before, name = note[max(0, found.start() - 40) : found.start()], str(found.lastgroup)
            is_value = _OF_A_VALUE.search(before) or _VALUE_FOLLOWS.match(note, found.end())
            if found[0].lower() == "atomic" and "unit" not in before[-10:].lower():
                continue
            if _OF_POSITIONS.search(before) and not is_value:
                declared.add(name)
            elif _OF_ANOTHER.search(before):
                continue
            elif name in ("angstrom", "bohr") and len(found[0]) > 3:
                (mentioned if is_value else declared).add(name)
            # The short names also stand for energies, wavelengths and hours.
            elif not is_value and _INTRODUCED.search(before):
                is_sure = not _OTHER_QUANTITY.search(note) or "unit" in before[-10:].lower()
                (declared if is_sure else mentioned).add(name)
            elif not is_value and name == "atomic":
                is_sure = found[0].lower() != "au" and not _OTHER_QUANTITY.search(note)
                (declared if is_sure else mentioned).add(name)
    declared, mentioned = ({"bohr" if name == "atomic" else name for name in each} for each in (declared, mentioned))
    if len(declared) == 1:
        return Units(declared.pop())
    return Units(None, min((declared | mentioned) - {"angstrom"}, default=None))


def check_state(title: str, protons: int, charge: int | None, spin: int | None, *, may_be_pair: bool) -> None:
    """Refuses a title that declares another state than the default, unless the flags say which one is wanted."""
    values = {name.lower(): int(value) for name, value in _STATE.findall(title[:_LONGEST])}
    if may_be_pair and (pair := _NAMED_PAIR.fullmatch(title)) and (protons - int(pair[1]) + int(pair[2])) % 2:
        values = {"charge": int(pair[1]), "multiplicity": int(pair[2])}
    own_charge = values.pop("charge", values.pop("chrg", values.pop("chg", 0)))
    flags = [f"--charge {own_charge}"] if own_charge and charge is None else []
    for name, value in list(values.items())[:1]:
        # Programs differ on whether "spin" is 2S or 2S + 1, which the number of electrons tells.
        is_multiplicity = "mult" in name or (name == "spin" and (protons - own_charge + value) % 2)
        if (unpaired := value - bool(is_multiplicity)) > 0 and spin is None:
            flags.append(f"--spin {unpaired}")
    if flags:
        raise ValueError(
            f"the title {quoted(title)} declares a charge or a spin: add {' '.join(flags)}, or other values if you "
            "want another state"
        )
