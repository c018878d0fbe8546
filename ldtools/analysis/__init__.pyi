from .scaling import extrapolate as extrapolate
