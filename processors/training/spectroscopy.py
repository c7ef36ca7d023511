"""What the line-by-line model knows of gases: lines, partition sums and two continua."""

import contextlib
import hashlib
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from processors.arrays import Float, Int
from processors.planck import C2
from processors.training.recipe import Sources

WATER, CARBON_DIOXIDE, OXYGEN, NITROGEN = 1, 2, 7, 22  # HITRAN's numbers
REFERENCE_TEMPERATURE = 296.0  # K, of HITRAN's strengths and widths
LOSCHMIDT = 2.6867811e19  # cm-3

# Partition sums are tabulated here, which spans every atmosphere below 90 km.
_TEMPERATURES = np.arange(100.0, 401, 4)

# Columns of HITRAN's 160-character record (Rothman et al. 2005, table 1).
_PAR_RECORD = 160
_PAR_COLUMNS = {
    "nu": slice(3, 15),
    "sw": slice(15, 25),
    "gamma_air": slice(35, 40),
    "gamma_self": slice(40, 45),
    "elower": slice(45, 55),
    "n_air": slice(55, 59),
    "delta_air": slice(59, 67),
}
_PAR_ISOTOPOLOGUES = "1234567890AB"  # the column holds one character, so the tenth is 0

LINE = np.dtype([("mol", "i4"), ("iso", "i4"), *((name, "f8") for name in _PAR_COLUMNS)])


def read_par(path: Path) -> NDArray[np.void]:
    """The lines of a HITRAN `.par` file, as `LINE` records."""
    rows = []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, record in enumerate(file, 1):
            if not record.strip():
                continue
            try:
                if len(record.rstrip()) < _PAR_COLUMNS["delta_air"].stop:
                    raise ValueError("the record is cut short")
                values = [float(record[columns]) for columns in _PAR_COLUMNS.values()]
                rows.append((int(record[:2]), _PAR_ISOTOPOLOGUES.index(record[2]) + 1, *values))
            except ValueError as error:
                raise ValueError(
                    f"{path}, line {number}: not a HITRAN record of {_PAR_RECORD} characters"
                ) from error
    if not rows:
        raise ValueError(f"{path}: holds no lines")
    return np.array(rows, LINE)


@dataclass(frozen=True)
class Spectroscopy:
    """Lines in ascending order, what their isotopologues need, and the continua."""

    lines: NDArray[np.void]  # (line) LINE
    species: Int  # (line) row of the next two
    mass: Float  # (species) atomic mass units
    partition: Float  # (species, temperature) the sum at 296 K over the sum there
    water: Mapping[str, Float]  # MT_CKD's variables
    nitrogen: Mapping[str, Float]  # LBLRTM's

    def partition_ratio(self, temperature: float) -> Float:
        """(species) Q(296 K) / Q(temperature)."""
        return np.array([np.interp(temperature, _TEMPERATURES, row) for row in self.partition])

    def water_continuum(
        self, wavenumber: Float, pressure: float, temperature: float, water_share: float
    ) -> Float:
        """Self and foreign absorption in cm2 per water molecule (MT_CKD; Mlawer et al. 2012)."""
        table = self.water
        cooling = table["ref_temp"] / temperature
        own = table["self_absco_ref"] * cooling ** table["self_texp"] * water_share
        foreign = table["for_absco_ref"] * (1 - water_share)
        coefficient = np.exp(np.interp(wavenumber, table["wavenumbers"], np.log(own + foreign)))
        radiation = wavenumber * np.tanh(C2 * wavenumber / (2 * temperature))
        return np.asarray(coefficient * radiation * cooling * pressure / table["ref_press"])

    def nitrogen_continuum(
        self, wavenumber: Float, pressure: float, temperature: float, shares: Mapping[int, float]
    ) -> Float:
        """Collision-induced absorption at 4.3 um, in cm2 per nitrogen molecule.

        `shares` holds the volume fractions of the partners, by HITRAN number. Oxygen's efficiency
        as a partner is that of Lafferty et al. (1996).
        """
        table = self.nitrogen
        warm, cold = table["n2_n2_272"], table["n2_n2_228"]
        coldness = (1 / temperature - 1 / 272) / (1 / 228 - 1 / 272)
        ratio = np.divide(cold, warm, out=np.ones_like(warm), where=(warm > 0) & (cold > 0))
        partners = (
            shares.get(NITROGEN, 0)
            + shares.get(OXYGEN, 0) * (1.294 - 0.4545 * temperature / 296)
            + shares.get(WATER, 0) * table["h2o_relative_efficiency"]
        )
        amagats = pressure / 1013.25 * 273.15 / temperature
        absorption = warm * ratio**coldness * partners * amagats / LOSCHMIDT
        return np.asarray(np.interp(wavenumber, table["wavenumber_cm"], absorption, 0, 0))


def _isotopologue(molecule: int, number: int) -> tuple[float, Float]:
    """Mass, and the ratio of partition sums on `_TEMPERATURES`."""
    # It prints a page on import, and Python warns of its escape sequences.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        import hapi
    if (molecule, number) not in hapi.ISO:  # newer than the package; the main one is within 10%
        number = 1
    if (molecule, number) not in hapi.ISO:
        raise ValueError(f"HITRAN molecule {molecule} is not known to the hitran-api package")
    sums = np.array(hapi.partitionSum(molecule, number, [REFERENCE_TEMPERATURE, *_TEMPERATURES]))
    return hapi.molecularMass(molecule, number), sums[0] / sums[1:]


def load(sources: Sources, par: Path | None = None) -> Spectroscopy:
    """The reference line list, or the lines of a HITRAN file, with the continua."""
    if par is None:
        with np.load(sources.file("spectroscopy/lines.npz")) as stored:
            lines: NDArray[Any] = np.empty(stored["nu"].size, LINE)
            for name in LINE.names or ():
                lines[name] = stored[name]
    else:
        lines = read_par(par)
        sources.used[par.name] = "sha256:" + hashlib.sha256(par.read_bytes()).hexdigest()
    lines = lines[np.argsort(lines["nu"], kind="stable")]
    codes, species = np.unique(lines["mol"] * 100 + lines["iso"], return_inverse=True)
    mass, partition = zip(*(_isotopologue(*divmod(int(code), 100)) for code in codes), strict=True)
    sources.package("hitran-api", "partition sums and masses")
    with netCDF4.Dataset(sources.file("spectroscopy/absco-ref_wv-mt-ckd.nc")) as file:
        water = {name: np.array(variable[...]) for name, variable in file.variables.items()}
    with np.load(sources.file("spectroscopy/n2_continuum.npz")) as stored:
        nitrogen = dict(stored)
    return Spectroscopy(lines, species, np.array(mass), np.array(partition), water, nitrogen)
