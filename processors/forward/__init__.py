"""Fast forward models, and the sea surface."""
