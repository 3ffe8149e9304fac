"""Plots of a velocity model's travel-time curves and of Matsumoto's (c. 1971) nomograms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from monitor.earth.rays import Rays

_CURVES = {"P": "#d62728", "S": "#1f77b4", "S-P": "#555555", "pP": "#e69f00", "PP": "#009e73"}


def draw_nomograms(rays: Rays, title: str, depths_km: Sequence[float], max_km: float) -> Figure:
    """Draw the P, S and S-P nomograms, and travel-time curves for up to four `depths_km`.

    A nomogram contours travel time against distance and source depth. By reciprocity, the contours
    of P and S are the wavefronts from a source at the surface.
    """
    figure = Figure(figsize=(11, 13), layout="constrained")
    figure.suptitle(title)
    *sections, curves = figure.subplots(4, 1, height_ratios=[1, 1, 1, 1.5], sharex=True)
    bottom = min(max(max_km * 0.27, 1.2 * max(depths_km)), 300)
    distances, depths = np.linspace(0, max_km, 300), np.linspace(rays.top_km, bottom, 161)
    jumps = {
        a.depth_km
        for a, b in zip(rays.model.nodes, rays.model.nodes[1:], strict=False)
        if a.depth_km == b.depth_km
    }
    for axes, phase in zip(sections, ("P", "S", "S-P"), strict=True):
        times = [rays.times(phase, depth, distances) for depth in depths]
        fronts = axes.contour(distances, depths, times, 25, colors=_CURVES[phase], linewidths=0.8)
        axes.clabel(fronts, fronts.levels[::2], fmt="%g s", fontsize=8)
        for depth in jumps:
            axes.axhline(depth, color="k", lw=0.5)
        if phase != "S-P":
            points = [(c.distance_km, d) for d in depths[::2] for c in rays.crossovers(phase, d)]
            axes.plot(*np.reshape(points, (-1, 2)).T, "k.", ms=2.5, label="a head wave overtakes")
            axes.legend(loc="lower right", fontsize=8)
        axes.set(title=f"{phase} nomogram", ylabel="depth (km)", ylim=(bottom, depths[0]))
    for depth, style in zip(depths_km, ("-", "--", ":", "-."), strict=False):
        for phase, colour in _CURVES.items():
            times_s = rays.times(phase, depth, distances)
            curves.plot(
                distances, times_s, style, color=colour, lw=1, label=f"{phase}, {depth:g} km"
            )
    curves.set(title="Travel times", xlabel="distance (km)", ylabel="seconds", xlim=(0, max_km))
    curves.legend(fontsize=8, ncols=min(len(depths_km), 4))
    curves.grid(alpha=0.3)
    return figure
