"""Draws a report's panels. Needs the plot extra."""

from pathlib import Path

from matplotlib.figure import Figure

from magwatch.lab.evaluation.report import Report
from magwatch_adapters.errors import InputError

_STYLES = ("-", "--", "-.", ":")


def draw(report: Report, path: Path) -> None:
    """One picture with the panels side by side, in the format that the suffix names."""
    figure = Figure(figsize=(5.2 * len(report.panels) + 1, 4.4), layout="constrained")
    figure.suptitle(report.title, wrap=True, parse_math=False)
    names = list(dict.fromkeys(name for panel in report.panels for name in panel.curves))
    for number, panel in enumerate(report.panels, start=1):
        axes = figure.add_subplot(1, len(report.panels), number)
        for name, values in panel.curves.items():
            index = names.index(name)
            if panel.histogram:
                axes.fill_between(
                    panel.x, values, step="mid", alpha=0.55, color=f"C{index}", label=name
                )
            else:
                line = _STYLES[index % len(_STYLES)] + ("." if len(values) < 20 else "")
                axes.plot(panel.x, values, line, color=f"C{index}", label=name)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_xscale("log" if panel.log_x else "linear")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
