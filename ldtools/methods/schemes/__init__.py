"""Cloning schemes. Each runs every kind of model, through `dynamics.compiled.population`."""
