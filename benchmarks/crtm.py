"""CRTM's 2007 Compact-OPTRAN coefficients, evaluated in NumPy as an independent reference."""

import numpy as np

_GRAVITY = 980.665


def layer_depths(coefficients, pressure, temperature, water, secant):
    """(channel, layer) slant optical depths of dry air and water; level inputs, water in g/kg."""
    p = np.diff(pressure) / np.diff(np.log(pressure))
    t, w = (temperature[1:] + temperature[:-1]) / 2, (water[1:] + water[:-1]) / 2
    wet = np.append(0, np.cumsum(w * np.diff(pressure) / _GRAVITY))
    amounts = secant * np.array([wet, pressure])
    x = [t, p, t**2, p**2, t * p, t**2 * p, t * p**2, (t * p) ** 2, p**0.25, w, w / t**2]
    for amount in amounts:
        step = np.diff(amount)
        for power, factor in enumerate((0.5, 0.5, 0.75)):
            weight = step * (amount[1:] ** power + amount[:-1] ** power if power else 1)
            for y in (t, p):
                levels = np.append(0, factor * np.cumsum(y * weight) / amount[1:] ** (power + 1))
                x.append(levels[1:] + levels[:-1])

    alpha, terms, orders = (coefficients[name] for name in ("alpha", "C", "order"))
    depths = np.zeros((len(terms), len(p)))
    for j, amount in enumerate(amounts):
        z = np.log(((amount[1:] + amount[:-1]) / 2 - alpha[2, j]) / alpha[1, j]) / alpha[0, j]
        for c, (count, *chosen) in enumerate(coefficients["predictor"][:, j]):
            if count > 0:
                factors = [1, *(x[i - 1] for i in chosen[:count])]
                log = sum(
                    np.polyval(terms[c, j, i, orders[c, j, i] :: -1], z) * factor
                    for i, factor in enumerate(factors)
                )
                depths[c] += np.exp(log) * np.diff(amount)
    return depths


def brightness_temperature(
    coefficients, pressure, temperature, water, secant, emissivity, cosmic=True
):
    """(channel) over a mirror as warm as the lowest level."""
    c1, c2, offset, gain = (
        coefficients[name][:, None] for name in ("planck_c1", "planck_c2", "band_c1", "band_c2")
    )

    def planck(kelvin):
        return c1 / np.expm1(c2 / (offset + gain * kelvin))

    depths = layer_depths(coefficients, pressure, temperature, water, secant)
    below_top = np.pad(np.cumsum(depths, axis=1), ((0, 0), (1, 0)))
    to_space, to_ground = np.exp(-below_top), np.exp(below_top - below_top[:, -1:])
    air, through = planck((temperature[1:] + temperature[:-1]) / 2), to_space[:, -1:]
    sky = (air * np.diff(to_ground)).sum(axis=1, keepdims=True) + cosmic * through * planck(2.7255)
    surface = emissivity * planck(temperature[-1]) + (1 - emissivity) * sky
    radiance = through * surface - (air * np.diff(to_space)).sum(axis=1, keepdims=True)
    return ((c2 / np.log1p(c1 / radiance) - offset) / gain)[:, 0]
