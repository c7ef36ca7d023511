"""One platform for each WMO number, whatever a decoder or a config calls it."""

from collections.abc import Collection, Mapping
from functools import cache
from operator import countOf

from processors import tables

_WMO_NUMBERS = range(1, 1023)  # of common code table C-5; any other says nothing of a satellite


def _bare(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")


@cache
def _aliases() -> dict[str, str]:
    """The platform that each name stands for."""
    listed = tables.description("platform-aliases.toml")
    return {alias: name for name, aliases in listed.items() for alias in (name, *aliases)}


@cache
def _by_bare_alias() -> dict[str, str]:
    return {_bare(alias): name for alias, name in _aliases().items()}


def platform_name(name: str, known: Collection[str] = ()) -> str | None:
    """The name under which a platform's state and products go; None if it is not known.

    Args:
        known: the built-in platforms and then the config's, best with their WMO numbers. Of the
            names that share a number, the last is used, so a station keeps the one it declares.
    """
    if (found := name.lower()) not in known and not (
        found := _by_bare_alias().get(_bare(name), "")
    ):
        return None
    return _names_of(found, known)[-1]


def builtin_name(platform: str, known: Collection[str]) -> str:
    """The name under which the shipped tables know a platform, whatever a station calls it."""
    return _names_of(platform, known)[0]


def _names_of(platform: str, known: Collection[str]) -> list[str]:
    if not isinstance(known, Mapping) or (own := known.get(platform, 0)) not in _WMO_NUMBERS:
        return [platform]
    if countOf(known.values(), own) == 1:
        return [platform]
    return [name for name, number in known.items() if number == own]


def spellings(platform: str, known: Mapping[str, int]) -> list[str]:
    """The names that a topic may give for a platform, with this one first."""
    listed = [platform, *known, *_aliases(), *map(_bare, _aliases())]
    meant = platform_name(platform, known) or platform
    return [one for one in dict.fromkeys(listed) if (platform_name(one, known) or one) == meant]
