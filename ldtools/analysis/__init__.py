"""Layer 3: functions from Dataset to Dataset, which know nothing of models or kernels."""
