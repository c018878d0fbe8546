"""Models in the form that kernels read, and the few operations that kernels do on them."""
