"""Layer 2: policy that chooses runs and judges them."""
