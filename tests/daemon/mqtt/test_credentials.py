import asyncio

import pytest

import sounderd
from daemon.config import Config
from daemon.errors import UsageError
from daemon.feeder.publish import feed
from daemon.feeder.watch import watch


@pytest.mark.parametrize("section", ["broker", "embedded"])
def test_a_missing_password_file_is_named_by_the_key_that_the_config_has(section, tmp_path):
    login = {"username": "station", "password_file": tmp_path / "absent"}
    config, key = (
        Config(state_dir=tmp_path / "state", **{section: login}),
        f"^{section}.password_file",
    )
    with pytest.raises(UsageError, match=key):
        asyncio.run(feed([], config, None, print))
    with pytest.raises(UsageError, match=key):
        watch(tmp_path, config, None)
    with pytest.raises(ValueError, match=key):
        asyncio.run(anext(sounderd.subscribe(config=config)))
