"""The exact solver: the top of the tilted generator's spectrum."""
