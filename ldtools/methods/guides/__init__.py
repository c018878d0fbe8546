"""Fitting guides: which weights there are, and what values make E constant."""
