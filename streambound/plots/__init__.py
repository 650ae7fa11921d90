"""Pictures of intervals. They need the ``plot`` extra, and no display."""

from streambound.plots.canvas import check_plot_path
from streambound.plots.forest import forest_plot
from streambound.plots.widths import width_plot

__all__ = ["check_plot_path", "forest_plot", "width_plot"]
