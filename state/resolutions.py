"""A platform may send CrIS at both resolutions. Each then keeps a record of its own."""

from collections.abc import Collection
from typing import Protocol, TypeVar

from state.records import Kind
from state.store import Changes


class _Learned(Protocol):
    @property
    def basis(self) -> str: ...


_Value = TypeVar("_Value", bound=_Learned)


def kind_for(
    state: Changes,
    kinds: tuple[Kind[_Value], Kind[_Value]],
    stream: str,
    basis: str,
    in_use: Collection[str],
) -> Kind[_Value]:
    """The kind that holds this basis; or else the first, unless it holds another that is in use."""
    first, second = (getattr(state.get(kind, stream), "basis", None) for kind in kinds)
    return kinds[1] if first != basis and (second == basis or first in in_use) else kinds[0]
