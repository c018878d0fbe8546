"""Draw the README's figure: python docs/headline.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ldtools as ld

model, s = ld.model("contact", L=100), np.linspace(-0.1, 0.2, 13)
figure = Figure(figsize=(5.6, 3.6), layout="constrained")
ax = figure.add_subplot()
best = ld.estimate(model, s, rtol=1e-4, seed=1)
best.ld.plot.psi(ax)
classic = ld.simulate(model, s, 200, 100, 8, scheme="continuous", seed=1)
classic.ld.plot.psi(ax)
(dots, *_), (squares, *_) = ax.containers
dots.set(ls="-", lw=1, zorder=3)
squares.set(ms=7, mfc="none")  # so that the dots show through where the two agree
# ψ/L no longer changes with L, to these digits, at the sizes that can be diagonalised.
known = {-0.1: 13.606195, 0.1: -6.98086, 0.2: -7.9136047}
(ring,) = ax.plot(known.keys(), known.values(), "o", ms=14, mfc="none", color="black")
ax.set_title("Contact process at $L=100$, biased by its activity", fontsize="medium")
shown = {"ld.estimate": dots, "classic cloning, 200 clones": squares, "known value": ring}
ax.legend(shown.values(), shown, frameon=False, labelspacing=0.8)
figure.savefig(Path(__file__).parent / "images" / "headline.png", dpi=130)
