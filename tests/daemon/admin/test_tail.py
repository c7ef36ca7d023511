import numpy as np
import pytest

from daemon import catalogue
from daemon.admin.tail import describe
from daemon.messages import codec


@pytest.mark.parametrize("product", catalogue.NAMES)
def test_every_product_is_shown_with_its_time_and_usable_share(product):
    spec = catalogue.spec_of(product)
    names = *spec.variables, "flags"
    arrays = {name: np.zeros((4,) * len(spec.dimensions(name)), np.uint8) for name in names}
    arrays["flags"][0] = spec.flags.DO_NOT_USE
    words = describe(codec.unpack(codec.pack({"time": 0.0, "background": "none", **arrays})))
    assert words.startswith("1970-01-01T00:00:00.000Z")
    assert "usable 75%" in words
