from .curves import psi as psi
