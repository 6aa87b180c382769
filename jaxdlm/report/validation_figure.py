"""The model beside kriging, at monitors that were left out."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxdlm.assessment.scores import LEVELS
from jaxdlm.assessment.validation.result import Validation, best_baseline, own_task_of
from jaxdlm.errors import InputError
from jaxdlm.report import canvas
from jaxdlm.report.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, WIDE, literal, panels
from jaxdlm.runs.findings import BASELINES
from jaxdlm.support.wording import units_label

_STYLES = {
    "model": (BLUE, "o-"),
    "kriging": (ORANGE, "s--"),
    "drift-kriging": (GREEN, "^:"),
    "without-sensors": (PURPLE, "d-."),
}


def plot_validation(validation: Validation, *, width: float = WIDE) -> Figure:
    """Scores of the hours or days: coverage by level, CRPS by site, and the 95% intervals' coverage and width by week.

    Args:
        validation: from `validate` or `Validation.load`.
        width: of the figure, in inches.

    Returns:
        A new figure with four panels. The sites are set against the better kind of kriging.

    Raises:
        InputError: if no hour or day was scored.

    Example:
        >>> jaxdlm.report.plot_validation(scores).savefig("validation.png")
    """
    task = own_task_of(validation)
    own = validation.scores[validation.scores["task"] == task]
    if own.empty:
        raise InputError("The validation scored no readings. Validate again, leaving out monitors that have some.")
    units = literal(units_label(validation.units))
    overall, sites, weeks = (own[own["group"] == group] for group in ("overall", "site", "week"))
    figure, (by_level, by_site, coverage, widths) = panels(4, width, 3.9, 2.6)

    by_level.plot([45, 100], [45, 100], color=GREY, linewidth=1, label="ideal coverage")
    coverage.axhline(95, color=GREY, linewidth=1)
    for method in overall["method"]:
        colour, style = _STYLES[method]
        covered = overall.set_index("method").loc[method, [f"cover{level}" for level in LEVELS]]
        weekly = weeks[weeks["method"] == method].astype({"week": int}).sort_values("week")
        by_level.plot(LEVELS, 100 * covered, style, color=colour, markersize=4, label=BASELINES.get(method, method))
        coverage.plot(weekly["week"], 100 * weekly["cover95"], style, color=colour, markersize=4)
        widths.plot(weekly["week"], weekly["width95"], style, color=colour, markersize=4)

    baseline = best_baseline(validation, task) or "kriging"
    crps = sites.pivot(index="site", columns="method", values="crps")[[baseline, "model"]]
    highest = 1.1 * crps.max(axis=None)
    by_site.plot([0, highest], [0, highest], color=GREY, linewidth=1)
    by_site.plot(crps[baseline], crps["model"], "o", color=BLUE, markersize=4, alpha=0.7)

    by_level.set(xlabel="interval (%)", ylabel="readings inside (%)", xticks=LEVELS)
    by_site.set(xlabel=f"{BASELINES[baseline]}'s CRPS ({units})", ylabel=f"model's CRPS ({units})")
    coverage.set(xlabel="week", ylabel="readings inside (%)")
    widths.set(xlabel="week", ylabel=f"mean width ({units})", ylim=(0, 1.1 * weeks["width95"].max()))
    for axes in (coverage, widths):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.title(by_level, "coverage of the intervals")
    canvas.title(by_site, "by site: the model wins below the line")
    canvas.title(coverage, "coverage of the 95% interval")
    canvas.title(widths, "width of the 95% interval")
    canvas.legend_below(figure, by_level)
    return figure
