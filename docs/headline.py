"""Draw the README's figure: python docs/headline.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ldtools as ld

model, s = ld.model("contact", L=100), np.linspace(-0.1, 0.2, 13)
figure = Figure(figsize=(9, 3.5), layout="constrained")
left, right = figure.subplots(1, 2)
ld.solve(model, s, seed=1).ld.plot.psi(left)
ld.simulate(model, s, 200, 100, 8, scheme="continuous", seed=1).ld.plot.psi(left)
(dots, *_), (squares, *_) = left.containers
dots.set(ls="-", lw=1, zorder=3)
squares.set(ms=7, mfc="none")  # so that the dots show through where the two agree
# ψ/L no longer changes with L, to these digits, at the sizes that can be diagonalised.
known = {-0.1: 13.606195, 0.1: -6.98086, 0.2: -7.9136047}
(ring,) = left.plot(known.keys(), known.values(), "o", ms=14, mfc="none", color="black")
left.set_title("Activity of the contact process on 100 sites", fontsize="medium")
shown = {"ld.solve": dots, "classic cloning, 200 clones": squares, "known value": ring}
left.legend(shown.values(), shown, frameon=False, labelspacing=0.8)

over = {"lam": np.linspace(1.25, 3, 15), "L": 12}
scan = ld.solve(model, np.linspace(-0.1, 0.2, 61), over=over)
scan.ld.plot.phase_diagram(right)
right.set_ylabel("rate of infection")
right.set_title("Its phases on 12 sites, from one call", fontsize="medium")
figure.savefig(Path(__file__).parent / "images" / "headline.png", dpi=110)
