"""The HTML page of the report and of the live view. It loads nothing from elsewhere."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, cached_property
from urllib.parse import quote

import jinja2

from connectors.report import chart, plots, text
from connectors.report.figures import PERCENT, QUEUE, figures, open_tail, present_figures
from connectors.report.series import LEVELS, Series, quantile
from connectors.report.truth import Trips
from streaming.estimate import Estimate
from streaming.history import History
from streaming.units import format_time

MOST_IN_REPORT = 500  # links with plots; the overview lists them all
MOST_ON_LIVE_PAGE = 8  # with more links than this, each gets a page of its own


@dataclass(frozen=True, eq=False)
class LinkView:
    """All that is shown of a link. It never changes, so another thread may read it."""

    estimate: Estimate
    history: History | None  # None where only the estimates are at hand
    series: Series
    trips: Trips | None = None
    is_sparse: bool = False  # it has too few estimates to show a rush hour, and --every would give more

    def recent_charts(self, zone: tzinfo, live: bool) -> list[chart.Chart]:
        """One chart twice: across the page, and for a phone."""
        history = None if live else self.history  # a live link's counts reach back further than its recent times
        charts = (
            plots.recent_chart(self.series.recent, history, self.trips, zone, width)
            for width in (chart.WIDE, chart.WIDTH)
        )
        return [each for each in charts if each]

    @cached_property
    def trend(self) -> chart.Chart | None:
        """Kept, since a live overview is drawn far more often than a link changes."""
        return plots.recent_sparkline(self.series.recent)

    def charts(self, zone: tzinfo) -> list[chart.Chart]:
        charts: list[chart.Chart | None] = []
        if curve := self.estimate.curve:
            charts += [plots.distribution(curve, self.trips), plots.density_chart(curve, self.trips)]
        charts.append(plots.over_time(self.series, self.history, self.trips, zone))
        if self.history and len(self.history.arrivals):
            charts.append(plots.counts(self.history, self.series.recent.jams(), zone))
        charts += map(plots.method_chart, self.estimate.plots)
        return [each for each in charts if each]


def report_page(views: Sequence[LinkView], zone: tzinfo) -> Iterator[str]:
    """The page in pieces, so that it is never in memory whole."""
    return _render(views, views[:MOST_IN_REPORT], _anchors(views[:MOST_IN_REPORT]), zone, live=False)


def live_page(views: Sequence[LinkView], zone: tzinfo, *, problem: str | None, one_of_many: bool = False) -> str:
    if len(views) <= MOST_ON_LIVE_PAGE:
        detailed, addresses = views, _anchors(views)
    else:
        detailed, addresses = [], [f"?link={quote(view.estimate.link, safe='')}" for view in views]
    return "".join(_render(views, detailed, addresses, zone, live=True, problem=problem, one_of_many=one_of_many))


def _anchors(views: Sequence[LinkView]) -> list[str]:
    return [f"#link-{number}" for number in range(1, len(views) + 1)]


def _render(
    views: Sequence[LinkView], detailed: Sequence[LinkView], addresses: list[str], zone: tzinfo, **page: object
) -> Iterator[str]:
    statuses = Counter(view.estimate.status for view in views)
    template = _environment().get_template("page.html")
    return template.generate(views=views, detailed=detailed, addresses=addresses, statuses=statuses, zone=zone, **page)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("connectors.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["visible"] = text.visible
    environment.globals.update(
        describe=text.describe,
        figures=figures,
        present_figures=present_figures,
        open_tail=open_tail,
        format_time=format_time,
        status_sentence=text.status_sentence,
        QUEUE=QUEUE,
        quantile=quantile,
        sparkline=plots.sparkline,
        Scale=text.Scale,
        STATUSES=text.STATUSES,
        PERCENT=PERCENT,
        LEVELS=LEVELS,
        WIDTH=chart.WIDTH,
        HEIGHT=chart.HEIGHT,
    )
    return environment
