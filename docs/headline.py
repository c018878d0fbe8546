"""Draw the README's figure: python docs/headline.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ldtools as ld

model, s = ld.model("contact", L=100), np.linspace(-0.1, 0.2, 13)
figure = Figure(figsize=(5.6, 3.6), layout="constrained")
ax = figure.add_subplot()
best = ld.estimate(model, s, rtol=1e-4, seed=1)
best.ld.plot.psi(ax, label="ld.estimate")
ax.plot(s, best.psi, color=ax.lines[0].get_color(), lw=1, zorder=1)
classic = ld.simulate(model, s, 200, 100, 8, scheme="continuous", seed=1)
classic.ld.plot.psi(ax, label="classic cloning, 200 clones")
# ψ/L no longer changes with L, to these digits, at the sizes that can be diagonalised.
known = {-0.1: 13.606195, 0.1: -6.98086, 0.2: -7.9136047}
ax.plot(known.keys(), known.values(), "o", ms=10, mfc="none", color="black", label="known")
ax.set_title("Activity of the contact process, $L=100$", fontsize="medium")
ax.legend(frameon=False)
figure.savefig(Path(__file__).parent / "images" / "headline.png", dpi=130)
