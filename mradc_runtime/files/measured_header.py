"""What the text above a measured spectrum says about its columns."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from pyscf.data.nist import HARTREE2EV
from scipy import constants

from mradc_generated.support import Array
from mradc_runtime.files.table import Block, cells_of, number_of
from mradc_runtime.files.text import quoted


def _pattern(text: str) -> re.Pattern[str]:
    """With \\< and \\> at the ends of a run of letters, so that KE is found in KE_valence."""
    return re.compile(text.replace(r"\<", r"(?<![^\W\d_])").replace(r"\>", r"(?![^\W\d_])"), re.IGNORECASE)


_KINETIC = _pattern(
    r"kineti|cin[eé]ti|\<e?k\.?e\>|\<e_?k(in)?\>|\<kin\W?_?e(n|nergy)?\>|electron[ _]energ(?!y[ _]loss)"
)
_BINDING = _pattern(r"bind|liaison|ioni[sz]ation|\<e?b\.?e\>|\<e_?b\>|\<i[ep]\>")
_ENERGY = _pattern(r"[eé]nerg|wavenumber|(?<!/)\<[mk]?ev\>|^e\>")
_INTENSITY = _pattern(r"intens|count|signal|cps|yield")
_BESIDE = _pattern(
    r"\<(err(ors?)?|sigma|std\w*|sd|d[eiy]|bg|bkg?d?|fit(ted)?)\>|uncert|background|baseline|envelope|residual|transmis"
    r"|fwhm|width|[σδ±]"
)
"""What stands beside the measured intensity."""
_BELOW_A_LEVEL = _pattern(r"\<e\s*[-\u2212\u2013]\s*e_?(f(ermi)?|vac(uum)?)\>")
_SETTING = _pattern(r"pass|step|error|sigma|resolution|photon|excitation|\<h[vν]\>")
_NO_ENERGY = _pattern(r"wavelength|\<nm\>|\<tof\>|time.of.flight|flight.time|channel|pixel|\<[nμu]s\>|velocity|radius")
_PER_MOLE = 1e3 / constants.value("Faraday constant")
_UNITS = {
    _pattern(r"\<mev\>"): 1e-3,
    _pattern(r"\<kev\>"): 1e3,
    _pattern(r"\<ev\>"): 1.0,
    _pattern(r"cm\W{0,3}1|1/cm|wavenumber"): 100 * constants.value("inverse meter-electron volt relationship"),
    _pattern(r"hartree|\<(eh|ha|a\.?u)\>"): HARTREE2EV,
    _pattern(r"\<ry(d|dbergs?)?\>"): HARTREE2EV / 2,
    _pattern(r"\<kj"): _PER_MOLE,
    _pattern(r"\<kcal"): constants.calorie * _PER_MOLE,
}
_AXIS = _pattern(
    r"^\W*(dimension 1 name|energy[ _]?(axis|scale|mode|type|units?)|x[ _-]?(axis|label|units?)|units?|abscissa)\>"
    r"|^\W*x\s*[:=]\s*[a-z]"
)
_ARBITRARY = _pattern(r"\<a\.?u\>\.?")
_ATOMIC = _pattern(r"(nerg\w*|\<[kb]?e|^\W*(x|abscissa))([\W_]*(in|axis|scale|label|units?))*[\W_]*\<a\.?u\>")
_COLUMN = _pattern(r"^\W*col(?:umn)?[ _.]?(\d\d?)\s*[:=)-]\s*(\S.*)")
_PHOTON = _pattern(
    r"(?:(?:photon|excitation|characteristic|source)[ _]?energy|\<h[vν]\>|\<hnu\>)[^\w\n]*(?:(?:in )?ev\W*?)?"
    r"(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?)\s*(?P<unit>[mk]?ev|nm|cm\W{0,3}1)?"
)
_WORK_FUNCTION = _pattern(r"work[ _]?function[^\w\n]*(?:(?:in )?ev\W*?)?(\d+(?:[.,]\d+)?)")
_QUANTITY = _pattern(r"\d\s*([mk]?ev|nm|[nμu]s|cm\W{0,3}1)\>|[\w ]+[=:]\s*[-+.\d]\S*")
_SLICES = _pattern(r"^dimension 2 size")
_JOINED = _pattern(r"^([(\[/].*|in|[mk]?ev|rate|units?\W*)$")
_COMPOUND = _pattern(r"(.*/ \S+|electron \w+|.*(kinetic|binding|ioni[sz]ation|photon|excitation|pass) energ\S+)$")
_LONGEST = 2000


@dataclass(frozen=True)
class Preamble:
    """Its statements hold for the later regions too, until one of those makes its own."""

    axis: tuple[str, ...] = ()
    photon_ev: float | None = None
    work_function_ev: float = 0
    has_slices: bool = False
    names: tuple[str, ...] = ()

    def updated(self, block: Block, separator: str) -> Preamble:
        texts = [row.text[:_LONGEST] for row in block.above]
        names = _names(texts, len(block.rows[0].cells), separator)
        # The nearest line may name the axis without fitting the columns, as in "counts against kinetic energy".
        axis = sorted(filter(_AXIS.match, texts), key=lambda text: "dimension" not in text.lower())
        axis += [text for text in (_QUANTITY.sub("", text) for text in texts[:-4:-1]) if _says_axis(text)]
        if any(map(_INTENSITY.search, names)):
            # A heading says of each column what it is, and the unit of one is not that of another.
            axis = [text for text in axis if not all(word in text for word in names[0].split() + names[-1].split())]
        axis += [text for text in texts[:-3] if _is_kinetic(text) and _says_axis(text) and not re.search(r"\d", text)]
        photons = [found for text in texts if (found := _PHOTON.search(text))]
        work_functions = [found for text in texts if (found := _WORK_FUNCTION.search(text))]
        return replace(
            self,
            axis=tuple(axis) or self.axis,
            photon_ev=_photon_ev(photons[-1]) if photons else self.photon_ev,
            work_function_ev=(number_of(work_functions[-1][1]) or 0) if work_functions else self.work_function_ev,
            has_slices=any(map(_SLICES.match, texts)),
            names=names or (self.names if len(self.names) == len(block.rows[0].cells) and not axis else ()),
        )

    def columns(self, filled: list[int]) -> list[tuple[int, list[int]]]:
        """For each curve, the column of its energy and those that add up to its intensity."""
        names = {k: self._name(k) for k in filled}
        intensities = [k for k in filled if _INTENSITY.search(names[k])]
        named = [k for k in filled if k not in intensities and _is_energy(names[k])]

        def best(columns: list[int]) -> list[int]:
            return [min(columns, key=lambda k: (bool(_BESIDE.search(names[k])), k not in intensities))]

        ranks = {k: _rank(names[k]) for k in named}
        energies = [k for k in named if ranks[k] == min(ranks.values())] or filled[:1]
        others = [k for k in filled if k not in (*named, *energies)]
        if not others and all(map(self.tells_kind, filled)):
            raise ValueError("the header names only energies: add a column of intensities")
        others = others or [k for k in filled if k != energies[0]]
        curves = []
        for energy, following in pairwise([*energies, filled[-1] + 1]):
            if beside := [k for k in others if energy < k < following]:
                curves.append((energy, beside if self.has_slices else best(beside)))
        if len(curves) > 1:
            return curves
        # A lone intensity may also stand before its energy.
        if curves and (self.has_slices or not intensities):
            return [(energies[0], curves[0][1])]
        return [(energies[0], best(others))]

    def to_binding_ev(self, column: int) -> Callable[[Array], Array]:
        name = self._name(column)
        statements = [name, *self.axis]
        quantity = next((text for text in statements if _NO_ENERGY.search(text) or _is_energy(text)), "")
        if quantity and not _is_energy(quantity):
            raise ValueError(f"the axis {quoted(quantity)} is not an energy: convert it to binding energies in eV")
        # "a.u." also stands for the arbitrary units of an intensity.
        units = [name, *(text if _ATOMIC.search(text) else _ARBITRARY.sub("", text) for text in self.axis)]
        scale = next((ev for text in units for unit, ev in _UNITS.items() if unit.search(text)), 1.0)
        if _BELOW_A_LEVEL.search(quantity):
            return lambda value: -scale * value
        kind = next((text for text in statements if _KINETIC.search(text) or _BINDING.search(text)), "")
        if not _is_kinetic(kind):
            return lambda value: scale * value
        if not (photon := self.photon_ev):
            raise ValueError(
                f"the energies are kinetic ({quoted(kind)}), and the photon energy is not given: "
                "add a first line such as '# photon energy = 21.218 eV'"
            )
        if self.work_function_ev:
            # Some instruments have added it to their kinetic energies already, and some have not.
            raise ValueError(
                f"the energies are kinetic, and may or may not include the work function of {self.work_function_ev:g} "
                "eV: export binding energies, or remove its line and subtract it from the photon energy if need be"
            )
        return lambda value: photon - scale * value

    def tells_kind(self, column: int) -> bool:
        return bool(_KINETIC.search(self._name(column)) or _BINDING.search(self._name(column)))

    def _name(self, column: int) -> str:
        return "".join(self.names[column : column + 1])


def _is_energy(text: str) -> bool:
    return any(pattern.search(text) for pattern in (_ENERGY, _KINETIC, _BINDING))


def _is_kinetic(text: str) -> bool:
    return bool(_KINETIC.search(text) and not _BINDING.search(text))


def _rank(name: str) -> tuple[bool, ...]:
    """Of several energies, the one with the least is the axis."""
    return bool(_SETTING.search(name)), _is_kinetic(name), not _BINDING.search(name)


def _says_axis(text: str) -> bool:
    return bool(_ENERGY.search(text) or _KINETIC.search(text)) and not _SETTING.search(text) and "=" not in text


def _photon_ev(found: re.Match[str]) -> float:
    value, unit = number_of(found["value"]) or 0, (found["unit"] or "eV").lower()
    if unit == "nm":
        return value and 1e9 * constants.value("inverse meter-electron volt relationship") / value
    return value * next(ev for pattern, ev in _UNITS.items() if pattern.search(unit))


def _names(texts: list[str], width: int, separator: str) -> tuple[str, ...]:
    """From the last lines that have a cell for each column. Units may have a line of their own."""
    numbered = {int(found[1]): found[2] for text in texts if (found := _COLUMN.match(text))}
    if numbered:
        return tuple(numbered.get(k + (0 not in numbered), "") for k in range(width))
    lines: list[list[str]] = []
    for text in texts[:-4:-1]:
        text = re.sub(r"^[#%/]+ *(column ?(labels|names|s)? *[:=] *)?", "", text, flags=re.IGNORECASE)
        splits = [cells_of(text, separator), _spaced_names(text), re.split(r"\s*[\t,;|]\s*|\s{2,}", text.strip())]
        cells = next((each for each in splits[separator == " " :] if len(each) == width), None)
        is_statement = _AXIS.match(text) or "=" in text or (cells and cells[0].endswith(":"))
        if cells and all(number_of(cell) is None for cell in cells) and not is_statement:
            lines.insert(0, cells)
            if any(map(_INTENSITY.search, cells)) and any(re.search("nerg|[kb]e", c, re.IGNORECASE) for c in cells):
                break
        elif lines:
            break
    return tuple(" ".join(cells) for cells in zip(*lines, strict=True))


def _spaced_names(text: str) -> list[str]:
    """Keeps "Kinetic Energy (eV)" together."""
    names: list[str] = []
    for word in re.findall(r'"[^"]*"|[(\[][^)\]]*[)\]]|[^\s"]+', text):
        if names and (_JOINED.match(word) or _COMPOUND.match(f"{names[-1]} {word}")):
            names[-1] += " " + word
        else:
            names.append(word.strip('"'))
    return names
