"""Pictures, each a function that returns a figure."""
