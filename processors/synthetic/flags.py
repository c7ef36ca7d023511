"""How a pixel of the `synthetic` product was treated."""

from enum import IntFlag


class Flag(IntFlag):
    DO_NOT_USE = 1
    MISSING = 2  # fewer than three channels have a value
    IMPLAUSIBLE = 4  # a channel's value is none that Earth gives, and was left out
    NO_LOCATION = 8  # such as space
    LIMB = 16  # seen at too low an angle for the forward model
    INSEPARABLE = 32  # cancelling both errors amplifies noise beyond the limit
    CLOUDY = 64
    PARTLY_CLOUDY = 128  # a small cloud or a cloud's edge, which is not one surface
    MISFIT = 256  # the departure is far beyond its uncertainty, as under thin cirrus
    CLIMATOLOGY = 512
    LAND_OR_ICE = 1024  # the emissivity is a guess
    CHANNEL_LEFT_OUT = 2048  # its weight is zero
    NOT_CALCULATED = 4096  # the producer's calculation had a gap here, so ours stands in
    WEAK_SIGNAL = 8192  # the increments are mostly their prior
    BAD_CHANNEL = 16384  # one that is stuck, noisy or has jumped was left out


UNUSABLE = (
    Flag.MISSING
    | Flag.NO_LOCATION
    | Flag.LIMB
    | Flag.INSEPARABLE
    | Flag.PARTLY_CLOUDY
    | Flag.MISFIT
)
