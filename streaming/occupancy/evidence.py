"""What the number inside shows about a link, and how surely. Times are seconds."""

from collections.abc import Callable
from dataclasses import dataclass

from streaming.common.distribution import Distribution
from streaming.estimate import Interval
from streaming.occupancy.free_flow import FreeFlow
from streaming.occupancy.trend import LinearTrend


@dataclass(frozen=True)
class PresentState:
    """One reading of a link's present state."""

    chance: float
    recent: Interval  # the mean time of the trips that ended last
    trips: float  # how many those are
    inside: Interval
    slowdown: float  # the latest trips' time over the free-flow trip; infinite in a queue of unknown length
    most_slowdown: float  # the same at its upper end


@dataclass(frozen=True, eq=False)
class OccupancyEvidence:
    free_flow: FreeFlow | None = None  # None: nothing is known but what concerns the speeds
    step: float = 0.0
    # Of the running difference in free flow: a log likelihood ratio against unrelated ends. It is seldom asked for.
    steadiness: Callable[[], float] = lambda: 0.0
    moments: tuple[PresentState, ...] = ()  # likeliest first
    usual: Distribution | None = None  # of the trips in free flow, given only beside speeds or a jam
    unusual: Distribution | None = None  # of the others, which are left out of the spectra
    unusual_share: float = 0.0
    unknown_share: float = 0.0  # of the trips: those in a queue whose length nothing has shown
    changed_ago: float | None = None  # when the trip time last changed abruptly, if that was lately
    slide: LinearTrend | None = None  # of the free-flow trip
    uses_speeds: bool = False
    bad_speeds: int = 0  # records whose speed could not be used
    speed_conflict: float | None = None  # the free-flow time by the speeds, if that cannot be right
    tick: float = 0.0  # the records' own resolution: their bins, or the step of their stamps
