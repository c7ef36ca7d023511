"""Super channels (McMillin): means of channels whose transmittances are alike."""
