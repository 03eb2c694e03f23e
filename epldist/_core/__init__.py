"""The numerical core: numpy and scipy only, 0-based, with a leading batch axis."""
