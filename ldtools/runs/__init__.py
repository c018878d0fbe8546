"""Layer 4: grid → independent tasks → executor → Dataset; seeds and archives."""
