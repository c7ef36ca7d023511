"""What a station may choose about gap filling."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from processors.gaps.layout import Method


class GapSettings(BaseModel):
    """Every key has a default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    # "paper" is Tahara and Kato's plain least squares on eight spectra.
    method: Method = "regularised"
    # Filled values that are more uncertain than this, in K, are marked "do not use". For a band
    # it is the filling's part that counts, and three times the default is about 1 K.
    channel_limit: float = Field(default=2.0, gt=0, description="a positive number")
    band_limit: float = Field(default=0.35, gt=0, description="a positive number")
    replace_bad_channels: bool = True
    # The resolution of a CrIS subset whose channel numbers would fit either.
    cris_subsets: Literal["normal", "full"] = "normal"
