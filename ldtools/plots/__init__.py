"""Layer 1: figures of Datasets."""
