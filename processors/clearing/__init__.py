"""Clear radiances of an infrared sounder, from the imager that flies beside it (Aoki 1983)."""
