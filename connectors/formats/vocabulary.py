"""The words that people use for columns and for the two kinds of event. All are compared in `plain` form."""

import re
from functools import lru_cache

from connectors.formats.numbers import tidy
from streaming.events import ARRIVAL, DEPARTURE

ROLES = ("time", "end", "interval", "kind", "link", "detector", "replication", "count", "total", "rate", "speed")


def _list(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Where several columns fit a role, the earlier name wins.
TIME = _list(
    "time timestamp datetime eventtime timeutc timestamputc ts t starttime start begin begintime intervalstart "
    "periodstart epoch unixtime frametimeepoch date"
)
TIME_WORDS = _list("time timestamp datetime date stamp epoch")
END = _list("endtime end intervalend periodend")
INTERVAL = _list("interval period duration binsize binwidth bin intervallength")
KIND = _list("event eventtype type direction dir side end action")
LINK = _list("link linkid linkname segment segmentid corridor section")
REPLICATION = _list("replication replicate run runid rep")
COUNT = _list("count counts volume vol vehicles vehiclecount totalvolume totalcount totalflow packets packetcount cnt")
COUNT_WORDS = _list("count counts volume vol vehicles cars flow")
TOTAL = _list("total counter cumulative cumulativecount")
SPEED_WORDS = _list("speed speeds spd velocity snelheid geschwindigkeit vitesse velocidad velocità hastighet")
OTHER_SPEED_WORDS = _list(
    "limit posted free freeflow ff ref reference historical wind if link port max min maximum minimum std stdev sd "
    "dev deviation var variance percentile pct th p median bin class quality flag unit units"
)
# What is left of a heading without these words is the lane or the end that it is about.
MEASURE_WORDS = (*COUNT_WORDS, *SPEED_WORDS, *_list("avg average mean gem harmonic vehicle veh vph n num lane ln l v"))
_HOURLY = re.compile(r"vph|vehh|vehiclesh|perhour|hourly")
_INTERFACE_COUNTER = re.compile(
    r"(packets|pkts)(received|sent|recv|in|out)|(ifhc|if)?(in|out|rx|tx)(ucast|unicast)?(packets|pkts)"
)
# A detector's name is made of one column from each of these groups, from the whole to the part.
PLACE = _list(
    "station stationid site siteid location locationid gantry gantryid point producer router device deviceid "
    "hostname source host"
)
HEADING = _list("direction dir")
SENSOR = _list("detector detectorid sensor sensorid loop loopid")
PART = _list("lane laneid lanenumber interface interfacename ifname ifdescr port channel")

_UNITS = {
    **dict.fromkeys(_list("s sec secs seconds"), "s"),
    **dict.fromkeys(_list("ms msec millis milliseconds"), "ms"),
    **dict.fromkeys(_list("us μs usec micros microseconds"), "us"),
    **dict.fromkeys(_list("ns nsec nanos nanoseconds"), "ns"),
    **dict.fromkeys(_list("min mins minutes"), "min"),
    **dict.fromkeys(_list("h hours"), "h"),
}
# These mean an end of a link in whatever column they stand. The loose ones may mean other things, as "up" does.
CLEAR_KINDS = {
    **dict.fromkeys(_list("arrival arrivals arrive arrived entry entries enter upstream ingress inflow"), ARRIVAL),
    **dict.fromkeys(
        _list("departure departures depart departed exit exits leave downstream egress outflow"), DEPARTURE
    ),
}
_KINDS = CLEAR_KINDS | dict.fromkeys(_list("arr a in up"), ARRIVAL) | dict.fromkeys(_list("dep d out down"), DEPARTURE)


@lru_cache(maxsize=1 << 15)
def words(name: str) -> tuple[str, ...]:
    """
    >>> words("eventTime (ms)")
    ('event', 'time', 'ms')
    """
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name)).lower()))


@lru_cache(maxsize=1 << 15)
def plain(name: str) -> str:
    return "".join(words(name))


def unit_in(name: str) -> str | None:
    """The unit of time that ends a column's name."""
    return _UNITS.get(words(name)[-1]) if words(name) else None


@lru_cache(maxsize=1 << 15)
def stem(name: str) -> str:
    """`plain`, without a unit of time. A name that is only a unit, such as "seconds", stands for the time."""
    return "".join(words(name)[:-1]) or "t" if unit_in(name) and len(plain(name)) > 3 else plain(name)


def is_hourly(name: str) -> bool:
    return _HOURLY.search(plain(name)) is not None


def is_rate(name: str) -> bool:
    """Whether the column may be an hourly rate."""
    return is_hourly(name) or plain(name) in ("flow", "flowrate")


def is_count(name: str) -> bool:
    return any(word.rstrip("0123456789") in COUNT_WORDS for word in words(name))


def is_interface_counter(name: str) -> bool:
    return _INTERFACE_COUNTER.fullmatch(plain(name)) is not None


def names_a_value(name: str) -> bool:
    """Whether the name says what its column holds, and not which detector it is."""
    return stem(name) in (*COUNT, *TOTAL) or is_count(name) or is_rate(name) or is_interface_counter(name)


def kind_of(text: str) -> int | None:
    """
    >>> kind_of(" Arrival"), kind_of("OUT"), kind_of("car")
    (0, 1, None)
    """
    return _KINDS.get(tidy(text).lower().rstrip("."))
