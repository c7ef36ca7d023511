"""The science: arrays in, arrays out. Internal; nothing here is exported."""

__all__: list[str] = []
