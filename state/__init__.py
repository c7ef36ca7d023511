"""Rolling state and the store that keeps it. Internal; nothing here is exported."""

__all__: list[str] = []
