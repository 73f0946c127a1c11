"""Which column of a table plays which role: as the user says, or else as names and first rows show."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from connectors.formats import vocabulary
from connectors.formats.candidates import Candidate, choose, column_option
from connectors.formats.contract import Context
from connectors.formats.numbers import is_absent, is_number
from connectors.formats.patterns import matcher
from connectors.formats.stamps import is_bare_date, is_time
from connectors.formats.tables import speed_columns
from connectors.formats.tables.block import Table, mostly
from connectors.formats.tables.ranges import split_range
from connectors.formats.tables.summaries import sum_among
from connectors.formats.tables.time_parts import TimeParts, find_time
from connectors.formats.tables.trips import refuse_trips
from connectors.formats.text import listed
from connectors.formats.vocabulary import is_kind, is_rate, kind_in_name, kind_of, plain, stem, words

VALUE_ROLES = ("count", "total", "rate")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, tuple[str, ...]]  # by role; a role that no column plays is absent
    time: TimeParts
    guessed: frozenset[str]  # the roles that were found from other names than their own
    wide: bool  # each column of values is a detector
    kinds: dict[str, int]  # for a wide table whose columns are named for the two ends
    spare: tuple[str, ...]  # the columns of numbers that have no role
    speeds: tuple[str, ...]  # apart from `columns`, because they never change how the rest is read

    def one(self, role: str) -> str | None:
        return self.columns[role][0] if role in self.columns else None

    @property
    def is_event_records(self) -> bool:
        """Whether the columns have the names of an event record's fields, which fix their meaning."""
        return "kind" in self.columns and not self.guessed

    @property
    def may_be_rates(self) -> bool:
        """Whether only the values can tell counts from rates."""
        return any("flow" in plain(name) or is_rate(name) for _, name in self.values)

    @property
    def values(self) -> list[tuple[str, str]]:
        """Role and name of each column of values."""
        return [(role, name) for role in VALUE_ROLES for name in self.columns.get(role, ())]


def find_layout(table: Table, context: Context) -> Layout:
    return _Finder(table, context).layout()


class _Finder:
    """Takes columns for one role after another, each from those that are still free."""

    def __init__(self, table: Table, context: Context) -> None:
        self._table, self._sample, self._context = table, table.sample, context
        self._given = context.options.columns
        self._roles = {role: self._mapped(role, patterns) for role, patterns in self._given.items()}
        self._wide = any(
            len(self._roles[role]) > 1 or "*" in "".join(self._given[role])
            for role in VALUE_ROLES
            if role in self._given
        )

    def layout(self) -> Layout:
        ends = self._context.ends
        if "time" in self._given and not self._roles["time"]:
            raise self._context.refusal(f"there is no time; the columns are {listed(self._sample)}")
        refuse_trips(self._sample, self._context)
        time = find_time(self._table, self._free(), self._roles.get("time", ()), self._context)
        self._roles["time"] = time.names
        self._take("kind", lambda: self._named(["kind"], lambda name: self._mostly(name, is_kind)))
        # With detectors named for the ends, a column of "in" and "out" is a part of their names.
        if ends == "detectors":
            self._take("detector", self._detector)
        if ends == "rows" or (ends == "detectors" and not self._roles.get("detector")):
            self._take("kind", self._kind)
        self._take("detector", self._detector)
        self._take("link", lambda: self._named(vocabulary.LINK))
        self._take("replication", lambda: self._named(vocabulary.REPLICATION))
        self._take("interval", lambda: self._named(["interval"], self._may_be_length))
        if self._given.keys().isdisjoint(VALUE_ROLES):
            self._values()
        self._spans(time)
        self._classes()
        columns = {role: self._roles[role] for role in vocabulary.ROLES if self._roles.get(role) and role != "speed"}
        values = [name for role in VALUE_ROLES for name in columns.get(role, ())]
        kinds = {name: kind for name in values if (kind := kind_in_name(name)) is not None}
        by_name = self._wide and "kind" not in columns and ends == "rows" and len(kinds) == len(values)
        own = {role for role, names in columns.items() if role in self._given or list(map(stem, names)) == [role]}
        speeds = self._speeds()
        spare = tuple(name for name in self._numeric() if "kind" not in columns or name not in speeds)
        return Layout(
            columns, time, frozenset(columns.keys() - own), self._wide, kinds if by_name else {}, spare, speeds
        )

    def _take(self, role: str, find: Callable[[], Sequence[str]]) -> None:
        if role not in self._given and not self._roles.get(role):
            self._roles[role] = tuple(find())

    def _mapped(self, role: str, patterns: Sequence[str]) -> tuple[str, ...]:
        found: list[str] = []
        for pattern in patterns:
            matches = matcher([pattern])
            names = [name for name in self._sample if matches(name)]
            if "*" in pattern:  # which stands for no column that has another role
                others = {name for other, given in self._given.items() if other != role for name in given}
                names = [name for name in names if name not in others and stem(name) not in vocabulary.TIME]
                names = [name for name in names if role == "speed" or not speed_columns.is_speed(name)]
            names = names or [name for name in self._sample if plain(name) == plain(pattern)][:1]
            if not names and not self._context.in_message:
                garbled = any("\N{REPLACEMENT CHARACTER}" in name for name in self._sample)
                raise self._context.refusal(
                    f"there is no column {pattern!r} for the {role}; the columns are {listed(self._sample)}"
                    + (". The header is not UTF-8: name its encoding, as in --encoding cp1252" if garbled else "")
                )
            found += names
        if len(found) > 1 and role not in ("time", "link", "detector", "replication", "speed", *VALUE_ROLES):
            raise self._context.refusal(f"only one column can be the {role}, not {listed(found)}")
        return tuple(dict.fromkeys(found))

    def _free(self) -> list[str]:
        taken = {name for names in self._roles.values() for name in names}
        return [name for name in self._sample if name not in taken]

    def _named(self, aliases: Sequence[str], fits: Callable[[str], object] = lambda name: True) -> list[str]:
        """The free column, if any, that has the earliest of these names."""
        fitting = [name for name in self._free() if stem(name) in aliases and fits(name)]
        return vocabulary.first_named(self._sample, fitting, aliases, self._context)

    def _mostly(self, name: str, test: Callable[[str], object], share: float = 0.5) -> bool:
        return mostly(self._sample[name], test, share)

    def _numeric(self) -> tuple[str, ...]:
        return tuple(name for name in self._free() if "id" not in words(name) and self._mostly(name, is_number))

    def _kind(self) -> list[str]:
        likely = (*vocabulary.KIND, *vocabulary.PLACE, *vocabulary.SENSOR)
        clear = [name for name in self._free() if self._mostly(name, _is_clear_kind, 0.9)]
        if named := self._named(likely, lambda name: self._mostly(name, is_kind, 0.9)):
            return named
        different = {tuple(map(kind_of, self._sample[name])): name for name in reversed(clear)}.values()
        ways = [Candidate([name], repr(name), column_option("kind", name)) for name in reversed(different)]
        return choose("several columns may tell the ends", ways, self._context) if ways else self._named(["kind"])

    def _detector(self) -> list[str]:
        sensor, part = self._named(vocabulary.SENSOR), self._named(vocabulary.PART)
        if self._roles.get("kind"):
            # A packet's "port" is no detector, and the ends are known without it.
            return sensor or [name for name in part if len(set(self._sample[name])) <= 32]
        found = self._named(vocabulary.PLACE) + self._named(vocabulary.HEADING) + sensor + part
        return found or self._named(["key", "id", "name"], self._repeats)

    def _repeats(self, name: str) -> bool:
        """Whether the column may name detectors, and not each vehicle."""
        cells = self._sample[name]
        return self._context.ends != "file" and (plain(name) == "key" or 3 * len(set(cells)) <= len(cells))

    def _classes(self) -> None:
        """Where each class of vehicle has a count of its own, the class is a part of the detector."""
        if "detector" in self._given or not (self._roles.get("count") or self._roles.get("rate")):
            return
        for name in self._named(vocabulary.CLASS):
            used = [each for role in ("time", "kind", "link", "detector") for each in self._roles.get(role, ())]
            keys = list(zip(*(self._sample[each] for each in used), strict=True))
            if len(set(keys)) < len(set(zip(keys, self._sample[name], strict=True))) == len(keys):
                self._roles["detector"] = (*self._roles.get("detector", ()), name)

    def _values(self) -> None:
        self._roles["count"] = tuple(self._named(["count"]))
        if self._roles["count"]:
            self._roles["total"] = tuple(self._named(["total"]))
            return
        for role, names in self._value_columns():
            if names:
                if role == "count" and self._context.ends == "file":  # where all the columns would be added up
                    names = sum_among(self._sample, names) or names
                self._roles[role] = tuple(names)
                self._wide = len(names) > 1 or not vocabulary.names_a_value(names[0])
                return

    def _spans(self, time: TimeParts) -> None:
        """Only beside a count does a "duration" or an "end" give its interval."""
        if any(self._roles.get(role) for role in VALUE_ROLES):
            self._take("interval", lambda: self._named(vocabulary.INTERVAL, self._is_interval))
        if any(self._roles.get(role) for role in ("count", "rate")) and not self._roles.get("interval"):
            ends = [name for name in self._free() if self._is_end(name, time)]
            self._take("end", lambda: self._named(vocabulary.END, ends.__contains__) or ends[:1])

    def _is_end(self, name: str, time: TimeParts) -> bool:
        if time.stamp == "end" or not vocabulary.marks_the_end(name) or self._mostly(name, is_bare_date):
            return False
        return self._mostly(name, is_time) and (stem(name) in vocabulary.END or not self._mostly(name, is_number))

    def _may_be_length(self, name: str) -> bool:
        return not self._mostly(name, split_range)

    def _is_interval(self, name: str) -> bool:
        few = len(set(self._sample[name])) <= 3
        return few and self._mostly(name, lambda text: text[0].isdigit()) and self._may_be_length(name)

    def _speeds(self) -> tuple[str, ...]:
        if "speed" in self._given or (self._roles.get("total") and not self._roles.get("count")):
            return self._roles.get("speed", ())
        found = [name for name in self._free() if speed_columns.is_speed(name)]
        return tuple(found if self._wide else speed_columns.choose(found))

    def _value_columns(self) -> Iterator[tuple[str, list[str]]]:
        """Columns that may hold the values, with their role, the likeliest first."""
        # A "volume" that is null so far must not make its rows single events.
        unfilled = [name for name in self._free() if all(map(is_absent, self._sample[name][:200]))]
        numeric = [*self._numeric(), *filter(vocabulary.names_a_value, unfilled)]
        numeric = [name for name in numeric if stem(name) not in (*vocabulary.INTERVAL, *vocabulary.END)]
        numeric = [name for name in numeric if not speed_columns.is_speed(name)]
        has_kind = bool(self._roles.get("kind"))
        unnamed = self._context.ends != "file" and not has_kind and not self._roles.get("detector")
        ends = [name for name in numeric if kind_in_name(name) is not None]
        # The same traffic may stand there twice: as counts and as rates, or by lane and in all.
        ends = [name for name in ends if not vocabulary.rate_period(name)] or ends
        ends = [name for name in ends if not any(map(str.isdigit, name))] or ends
        if not has_kind and len(set(map(kind_in_name, ends))) == 2:
            yield "rate" if vocabulary.rate_period(ends[0]) else "count", ends
        yield "count", self._named(vocabulary.COUNT, lambda name: name in numeric and not is_rate(name))
        if not (unnamed and len(numeric) > 1):  # where "Total" is the sum of a wide table's row
            yield "total", self._named(vocabulary.TOTAL, lambda name: name in numeric or plain(name) == "total")
        yield "rate", list(filter(is_rate, numeric))
        yield "total", list(filter(vocabulary.is_interface_counter, numeric))
        if not has_kind:
            yield "count", list(filter(vocabulary.is_count, numeric))
            yield "count", list(filter(vocabulary.is_lane, numeric)) if not unnamed else []
        if self._context.ends == "file":  # each file may be named for its end in its heading too
            yield "count", ends if len(ends) == 1 and len(numeric) == 1 else []
        if unnamed and self._context.ends == "rows":
            yield "count", [name for name in numeric if self._mostly(name, _is_whole, 0.9)]
        elif unnamed and any(map(self._context.wants, numeric)):
            yield "count", numeric


def _is_clear_kind(text: str) -> bool:
    return text.strip().lower() in vocabulary.CLEAR_KINDS


def _is_whole(text: str) -> bool:
    return text.removeprefix("-").removesuffix(".0").isdigit()
