"""Layer 5: cloning schemes, guides and the exact solver."""
