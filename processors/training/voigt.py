"""The sum of many Voigt lines, on three nested grids.

A line is sharp only near its centre. So it is split into three parts that add up to it: a core on
the fine grid, shoulders on a middle grid, and wings on a coarse one. Inside its own inner edge, an
outer part is the parabola that meets the Lorentz shape smoothly there (after Clough and Kneizys
1979). That takes 900 points a line in place of 50,000.
"""

import math

import numpy as np

from processors.arrays import Float, doubles, kernel

CUT_OFF = 25.0  # cm-1; the water continuum is defined as whatever lies beyond it

# Each part ends ten steps of the next grid from the centre, where linear interpolation of that
# grid is good to 0.75%. At 0.1 cm-1, Voigt and Lorentz shapes agree as well.
_MIDDLE_STEP, _CORE = 0.01, 0.1
_COARSE_STEP, _SHOULDER = 0.1, 1.0


@kernel
def _faddeeva(x: float, y: float) -> float:
    """Real part of w(x + iy), to 1e-4 (Humlicek 1982)."""
    t = complex(y, -x)
    u = t * t
    if abs(x) + y >= 15:
        return (t * 0.5641896 / (0.5 + u)).real
    if abs(x) + y >= 5.5:
        return (t * (1.410474 + u * 0.5641896) / (0.75 + u * (3 + u))).real
    if y >= 0.195 * abs(x) - 0.176:
        above = 16.4955 + t * (20.20933 + t * (11.96482 + t * (3.778987 + t * 0.5642236)))
        below = 16.4955 + t * (38.82363 + t * (39.27121 + t * (21.69274 + t * (6.699398 + t))))
        return (above / below).real
    above = 219.0313 - u * (35.76683 - u * (1.320522 - u * 0.56419))
    above = 36183.31 - u * (3321.9905 - u * (1540.787 - u * above))
    below = 364.2191 - u * (61.57037 - u * (1.841439 - u))
    below = 32066.6 - u * (24322.84 - u * (9022.228 - u * (2186.181 - u * below)))
    return math.exp(u.real) * math.cos(u.imag) - (t * above / below).real


@kernel
def _add_part(
    total: Float, step: float, centre: float, height: float, width2: float, inner: float,
    outer: float, floor: float, slope: float,
) -> None:  # fmt: skip
    """Add height / (x^2 + width2), blunted within `inner`, less floor - slope x^2, to `outer`."""
    first = max(math.ceil((centre - outer) / step), 0)
    part = total[first : max(math.floor((centre + outer) / step) + 1, first)]
    edge = 1 / (inner * inner + width2)
    start = first * step - centre
    for i in range(part.size):
        x2 = (start + i * step) ** 2
        blunt = edge + edge * edge * (inner * inner - x2)
        sharp = 1 / (x2 + width2)
        part[i] += height * ((blunt if x2 < inner * inner else sharp) - floor + slope * x2)


@kernel
def _add_lines(
    fine: Float, middle: Float, coarse: Float, step: float, centre: Float, strength: Float,
    lorentz: Float, doppler: Float, plinth: Float,
) -> None:  # fmt: skip
    for line in range(centre.size):
        at, width, scale = centre[line], lorentz[line], doppler[line]
        height, width2 = strength[line] * width / math.pi, width * width
        floor = plinth[line] / (CUT_OFF**2 + width2)
        _add_part(coarse, _COARSE_STEP, at, height, width2, _SHOULDER, CUT_OFF, floor, 0.0)
        edge = 1 / (_SHOULDER**2 + width2)
        floor = edge + (edge * _SHOULDER) ** 2
        _add_part(middle, _MIDDLE_STEP, at, height, width2, _CORE, _SHOULDER, floor, edge * edge)
        edge = 1 / (_CORE**2 + width2)
        floor = edge + (edge * _CORE) ** 2
        _add_part(fine, step, at, height, width2, 0.0, _CORE, floor, edge * edge)
        # Farther than 25 Doppler widths from the pole, the Lorentz shape is within 0.25%.
        near = min(math.sqrt(max((25 * scale) ** 2 - width2, 0.0)), _CORE)
        peak = strength[line] / (scale * math.sqrt(math.pi))
        first = max(math.ceil((at - near) / step), 0)
        for i in range(first, min(math.floor((at + near) / step) + 1, fine.size)):
            x = i * step - at
            fine[i] += peak * _faddeeva(x / scale, width / scale) - height / (x * x + width2)


@kernel
def _refine(fine: Float, step: float, coarse: Float, coarse_step: float) -> None:
    """Add `coarse`, interpolated linearly."""
    ratio = step / coarse_step
    for i in range(fine.size):
        below = int(i * ratio)
        fine[i] += coarse[below] + (i * ratio - below) * (coarse[below + 1] - coarse[below])


def coarse_grid(wavenumber: Float) -> Float:
    """Where `absorption` wants the continuum."""
    count = int((wavenumber[-1] - wavenumber[0]) / _COARSE_STEP) + 4
    return np.asarray(wavenumber[0] + np.arange(count) * _COARSE_STEP)


def absorption(
    wavenumber: Float,
    continuum: Float,
    centre: Float,
    strength: Float,
    lorentz: Float,
    doppler: Float,
    plinth: Float,
) -> Float:
    """The sum of Voigt lines, each cut off at 25 cm-1, and a continuum.

    Args:
        wavenumber: (point) cm-1, evenly spaced and ascending.
        continuum: on `coarse_grid(wavenumber)`.
        centre: (line) cm-1.
        strength: (line) area under the line, in cm-1 for an optical depth.
        lorentz: (line) half width at half height, cm-1.
        doppler: (line) half width at 1/e, cm-1.
        plinth: (line) 1 to take away the line's value at the cut-off, else 0.
    """
    step = float(wavenumber[-1] - wavenumber[0]) / (wavenumber.size - 1)
    fine = np.zeros(wavenumber.size)
    middle = np.zeros(int(wavenumber.size * step / _MIDDLE_STEP) + 3)
    coarse = np.array(continuum, np.float64)
    if coarse.shape != coarse_grid(wavenumber).shape or not 0 < step <= _MIDDLE_STEP:
        raise ValueError(f"expected steps up to {_MIDDLE_STEP} cm-1, and a coarse-grid continuum")
    lines = map(doubles, (centre - wavenumber[0], strength, lorentz, doppler, plinth))
    _add_lines(fine, middle, coarse, step, *lines)
    _refine(middle, _MIDDLE_STEP, coarse, _COARSE_STEP)
    _refine(fine, step, middle, _MIDDLE_STEP)
    return np.maximum(fine, 0, out=fine)
