"""`sojourn.replay` and `sojourn.estimate`. They run the command's own readers and engine."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import scipy.linalg  # noqa: F401 - it has a BLAS of its own, whose threads can be limited only once it is loaded
from threadpoolctl import threadpool_limits

from connectors.cli import inputs
from connectors.cli.replay import _refuse_overwriting
from connectors.formats.log import Log
from connectors.formats.source import MemorySource
from connectors.notebook import tables
from connectors.notebook.keywords import Keywords, as_arguments, settings_from
from connectors.notebook.results import Results
from connectors.replaying import Replay
from connectors.report.files import Draft
from connectors.report.outputs import Outputs
from connectors.resume import StateFile
from streaming.errors import SojournError, naming_keywords, with_keywords
from streaming.estimate import Estimate, Notice


def estimate(arrivals: Any, departures: Any, **options: Unpack[Keywords]) -> Estimate:
    """Estimate how long trips take, from the times at which something passed each end of one link.

    Parameters
    ----------
    arrivals, departures : array_like
        The times at the link's start and at its end, in any order and of any two lengths: seconds, dates or ISO text,
        in a list, an array, or a column of pandas, polars or Arrow. A pandas series of counts by time, a table and a
        path do too. For replications, give each end a list with an array for each run, in seconds from its start.
    **options
        The keywords of `Settings`, such as ``max_delay="5m"``, and those of `replay`, such as ``time_unit="ms"``.

    Returns
    -------
    Estimate
        Of all the records. Read its `status` first. Its times are seconds.

    Raises
    ------
    SojournError
        For a time that cannot be read, with its row counted from 1, or a keyword's bad value.

    See Also
    --------
    replay : For several links, and for a series of estimates over time.
    Settings : The keywords, and the sources of the methods.

    Examples
    --------
    >>> import numpy as np
    >>> import sojourn
    >>> random = np.random.default_rng(0)
    >>> entry = random.uniform(0, 7200, 3600)
    >>> leave = entry + random.lognormal(np.log(40), 0.15, 3600)
    >>> estimate = sojourn.estimate(entry, leave, max_delay="2m", quantiles=[0.5])
    >>> estimate.status, round(estimate.quantiles[0].value)
    ('ok', 40)
    """
    if arrivals is None or departures is None:
        raise SojournError("a link has two ends: give both arrivals and departures")
    results = _run((), {"arrivals": arrivals, "departures": departures}, options)
    if len(results) != 1:
        found = f"the links {list(results)!r:.200}: use sojourn.replay for several" if results else "no records"
        raise SojournError(f"arrivals and departures have {found}")
    return results[next(iter(results))]


def replay(*logs: Any, arrivals: Any = None, departures: Any = None, **options: Unpack[Keywords]) -> Results:
    """Estimate from files and tables, as the command `sojourn replay` does.

    Rows may come in any order, and columns are recognised as they are in a file. What the command would say about its
    input is raised as a `UserWarning`, and kept in the result's `notices`.

    Parameters
    ----------
    *logs : path, table, or a list of them
        Files or folders in any format that the command reads; frames of pandas or polars; Arrow tables; dicts of
        columns; or what `simulate` returns. A pandas index counts as a column if it has a name or holds times.
    arrivals, departures : optional
        The same, or columns of times, for sources that hold one end only.
    **options
        Each option of the command but ``--json``, with ``_`` for ``-``. That includes the keywords of `Settings`.
        A duration is seconds, a timedelta, or text such as "15m". Those with a form of their own are:

        - ``columns={"time": "Stamp"}``, for headings that are not recognised;
        - ``from_=401, to=402``, each a detector or a list of them, and ``stations=["A", "B", "C"]``;
        - ``truth``, the path of a file of known trips, or a table with the columns entry and exit;
        - ``settings``, the path of a settings file, or a `Settings` that the other keywords override.

    Returns
    -------
    Results
        Each link's final estimate by name, and with ``every`` the series over time.

    Raises
    ------
    SojournError
        For input that cannot be read, with its row counted from 1, or a keyword's bad value.

    See Also
    --------
    Settings : The keywords of estimation, and the sources of the methods.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn
    >>> queue = sojourn.simulate("constant:0.5", "lognormal:40,sd=4", "2h")
    >>> ends = [pd.DataFrame({"Time": queue.entry, "Kind": "In"}), pd.DataFrame({"Time": queue.exit, "Kind": "Out"})]
    >>> frame = pd.concat(ends)
    >>> results = sojourn.replay(frame, every="30m", max_delay="2m")
    >>> results["default"].status, round(results["default"].mean.value)
    ('ok', 40)
    >>> results.to_frame()["end"].head(3).tolist()
    [1800.0, 3600.0, 5400.0]
    """
    ends = {"arrivals": arrivals, "departures": departures}
    if not logs and (arrivals is None or departures is None):
        raise SojournError("give a file or a table to read, or both arrivals and departures")
    return _run(logs, {name: given for name, given in ends.items() if given is not None}, options)


class _Collector(Outputs):
    """Keeps the estimates in place of printing them, and writes the files that were asked for."""

    def __init__(self, table: Path | None, report: Path | None, truth: Path | None, timezone: str | None) -> None:
        super().__init__(json=True, table=table, report=report, truth=truth, timezone=timezone)
        self.estimates: list[Estimate] = []
        self.survey = self._survey

    def _record(self, estimates: Sequence[Estimate]) -> None:
        super()._record(estimates)
        self.estimates += estimates

    def _print(self, text: str) -> None:
        pass


def _run(logs: Sequence[Any], ends: Mapping[str, Any], keywords: Mapping[str, Any]) -> Results:
    # The matrices are small, so BLAS threads cost more than they give. The command goes without them too.
    with naming_keywords(), threadpool_limits(1, "blas"), ExitStack() as stack:
        tables.check_runs(ends)
        by_end: dict[str, Any] = {name: tables.end_sources(name, given) for name, given in ends.items()}
        if not logs and all(
            not isinstance(first, Path) and not len(first) and not rest for first, *rest in by_end.values()
        ):
            raise SojournError("arrivals and departures are both empty")
        arguments = as_arguments({**keywords, "truth": _as_file(keywords.get("truth"), stack)})
        setup = inputs.setup_from(arguments)
        if not logs and not setup.options.time_unit and tables.are_seconds(ends, by_end):
            setup = replace(setup, options=replace(setup.options, time_unit="s"))
        arguments.timezone = zone = setup.options.timezone  # the settings file may give it
        settings = settings_from(arguments)
        log = stack.enter_context(Log([each for log in logs for each in tables.sources(log)], setup, **by_end))
        _name_tables(log, by_end)
        _refuse_overwriting(arguments, log)
        sink = stack.enter_context(_Collector(arguments.output, arguments.report, arguments.truth, zone))
        state = StateFile(stack.enter_context(Draft(arguments.state))) if arguments.state else None
        engine = Replay(log, settings, sink, state)
        sink.every = lambda link: engine.settings_for(link).every
        engine.run()
        notices = [Notice(each.code, with_keywords(each.message)) for each in log.notices]
    for notice in notices:
        warnings.warn(notice.message, stacklevel=3)
    results = Results(sink.estimates, timezone=zone)
    results.notices = tuple(notices)
    if (survey := sink.survey) and (survey.names_links or len(results) == 1):
        results.known_trips = {
            link: trips for link in results if (trips := survey.recent_trips(link, sink.every(link)))
        }
    return results


def _as_file(truth: Any, stack: ExitStack) -> Any:
    """Known trips are read from a file only."""
    if (table := tables.as_table("truth", truth)) is None:
        return truth
    import pyarrow.csv

    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "truth")
    pyarrow.csv.write_csv(table, path)
    return path


def _name_tables(log: Log, by_end: Mapping[str, Sequence[Any]]) -> None:
    """After their keyword, for the messages."""
    names = {
        id(table): name if len(given) == 1 else f"{name}[{number}]"
        for name, given in by_end.items()
        for number, table in enumerate(given)
    }
    for source in log.sources:
        if isinstance(source, MemorySource):
            source.name = names.get(id(source.table), source.name)
