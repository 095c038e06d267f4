"""A study's report, and its plots and tables one by one."""

from .gauges import plot_gauges
from .page import write_report
from .plots import plot_against_wind, plot_design_loads, plot_pooled, plot_ratios, plot_trade_off
from .series import plot_spectra, plot_time_series
from .text_tables import latex_table, markdown_table

__all__ = [
    "latex_table",
    "markdown_table",
    "plot_against_wind",
    "plot_design_loads",
    "plot_gauges",
    "plot_pooled",
    "plot_ratios",
    "plot_spectra",
    "plot_time_series",
    "plot_trade_off",
    "write_report",
]
