from .means import summary as summary
from .scaling import extrapolate as extrapolate
