"""Cloud droplets at microwave frequencies."""

from typing import Any

from processors.arrays import also_in_kernels


@also_in_kernels
def absorption(frequency: Any, temperature: Any) -> Any:
    """The optical depth of 1 kg m-2 of droplets in Rayleigh's limit, from GHz and K.

    The permittivity is the double Debye model of Liebe, Hufford and Manabe (1991).
    """
    theta = 300 / temperature - 1
    static = 77.66 + 103.3 * theta
    middle, optical = 0.0671 * static, 3.52
    slow = frequency / (20.2 - 146.4 * theta + 316 * theta**2)  # over the relaxation frequency
    fast = slow / 39.8
    first, second = (static - middle) / (1 + slow**2), (middle - optical) / (1 + fast**2)
    real, loss = optical + first + second, first * slow + second * fast
    return 0.06286 * frequency * 3 * loss / ((real + 2) ** 2 + loss**2)
