"""Which column of a table plays which role: as the user says, or else as names and first rows show."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from connectors.formats import vocabulary
from connectors.formats.contract import Context
from connectors.formats.numbers import is_absent, is_number
from connectors.formats.patterns import matcher
from connectors.formats.stamps import is_bare_date, is_clock, is_compact, is_date
from connectors.formats.tables import speed_columns
from connectors.formats.tables.block import Sample
from connectors.formats.text import listed, typed
from connectors.formats.vocabulary import is_rate, kind_of, plain, stem, words

VALUE_ROLES = ("count", "total", "rate")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, tuple[str, ...]]  # by role; a role that no column plays is absent
    guessed: frozenset[str]  # the roles that were found from other names than their own
    wide: bool  # each column of values is a detector
    kinds: dict[str, int]  # for a wide table whose columns are named for the two ends
    spare: tuple[str, ...]  # the columns of numbers that have no role
    speeds: tuple[str, ...] = ()  # apart from `columns`, because they never change how the rest is read

    def one(self, role: str) -> str | None:
        return self.columns[role][0] if role in self.columns else None

    @property
    def is_event_records(self) -> bool:
        """Whether the columns have the names of an event record's fields, which fix their meaning."""
        return "kind" in self.columns and not self.guessed

    @property
    def values(self) -> list[tuple[str, str]]:
        """Role and name of each column of values."""
        return [(role, name) for role in VALUE_ROLES for name in self.columns.get(role, ())]


def column_option(role: str, *names: str) -> str:
    """What to type to give these columns a role."""
    return "--column " + typed(f"{role}={','.join(names)}")


def find_layout(sample: Sample, context: Context) -> Layout:
    return _Finder(sample, context).layout()


class _Finder:
    """Takes columns for one role after another, each from those that are still free."""

    def __init__(self, sample: Sample, context: Context) -> None:
        self._sample, self._context = sample, context
        self._given = context.options.columns
        self._roles = {role: self._mapped(role, patterns) for role, patterns in self._given.items()}
        self._wide = any(
            len(self._roles[role]) > 1 or "*" in "".join(self._given[role])
            for role in VALUE_ROLES
            if role in self._given
        )

    def layout(self) -> Layout:
        ends = self._context.ends
        self._take("time", self._time)
        self._take("kind", lambda: self._named(["kind"], lambda name: self._mostly(name, _is_kind)))
        # With detectors named for the ends, a column of "in" and "out" is a part of their names.
        if ends == "detectors":
            self._take("detector", self._detector)
        if ends == "rows" or (ends == "detectors" and not self._roles.get("detector")):
            self._take("kind", self._kind)
        self._take("detector", self._detector)
        self._take("link", lambda: self._named(vocabulary.LINK))
        self._take("replication", lambda: self._named(vocabulary.REPLICATION))
        self._take("interval", lambda: self._named(["interval"]))
        if self._given.keys().isdisjoint(VALUE_ROLES):
            self._values()
        self._spans()
        columns = {role: self._roles[role] for role in vocabulary.ROLES if self._roles.get(role) and role != "speed"}
        values = [name for role in VALUE_ROLES for name in columns.get(role, ())]
        kinds = {name: kind for name in values if (kind := _kind_in_name(name)) is not None}
        by_name = self._wide and "kind" not in columns and self._context.ends == "rows" and len(kinds) == len(values)
        own = {role for role, names in columns.items() if role in self._given or list(map(stem, names)) == [role]}
        guessed = frozenset(columns.keys() - own)
        speeds = self._speeds()
        spare = tuple(name for name in self._numeric() if "kind" not in columns or name not in speeds)
        return Layout(columns, guessed, self._wide, kinds if by_name else {}, spare, speeds)

    def _speeds(self) -> tuple[str, ...]:
        if "speed" in self._given or (self._roles.get("total") and not self._roles.get("count")):
            return self._roles.get("speed", ())
        found = [name for name in self._free() if speed_columns.is_speed(name)]
        return tuple(found if self._wide else speed_columns.choose(found))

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
        found = [name for name in self._free() if stem(name) in aliases and fits(name)]
        found.sort(key=lambda name: aliases.index(stem(name)))
        twins = [name for name in self._sample if found and name != found[0] and _same_name(name, found[0])]
        if twins and self._differs(twins[0], found[0]):
            raise self._context.refusal(f"two columns are named {found[0]!r}: choose one with --column")
        return found[:1]

    def _differs(self, *names: str) -> bool:
        return any(a and a != b for a, b in zip(*(self._sample[name] for name in names), strict=True))

    def _mostly(self, name: str, test: Callable[[str], object], share: float = 0.5) -> bool:
        filled = [text for text in self._sample[name][:200] if not is_absent(text)]
        return sum(bool(test(text)) for text in filled) > share * len(filled)

    def _numeric(self) -> tuple[str, ...]:
        return tuple(name for name in self._free() if "id" not in words(name) and self._mostly(name, is_number))

    def _time(self) -> list[str]:
        free = self._free()
        dates = [name for name in free if self._mostly(name, is_bare_date)]
        dates += [name for name in free if stem(name) in ("date", "day") and self._mostly(name, _is_compact_day)]
        clocks = [name for name in free if self._mostly(name, is_clock)]
        timelike = [name for name in free if name not in dates and self._mostly(name, _is_time)]
        found = (
            self._named(vocabulary.TIME, lambda name: name not in dates)
            or [name for name in timelike if self._mostly(name, is_date) or name in clocks]
            or [name for name in timelike if set(words(name)) & set(vocabulary.TIME_WORDS)]
            or (timelike if len(timelike) == 1 and timelike[0].isdigit() else [])
        )
        if len(found) != 1:
            trouble = "several columns may be" if found else "no column is known to be"
            if dates and not found:
                trouble = f"{dates[0]!r} has dates without a time of day, and {trouble}"
            raise self._context.refusal(
                f"{trouble} the time. Name it, as in {column_option('time', (found or timelike or ['NAME'])[0])}; "
                f"the columns are {listed(self._sample)}"
            )
        if dates and self._mostly(found[0], lambda text: text.isdigit() and len(text) <= 6):
            raise self._context.refusal(
                f"{found[0]!r} may be the time of day of {dates[0]!r}. The two must then be written as 2024-01-31 "
                f"and 07:15:00. If it is seconds from one origin, give {column_option('time', found[0])}"
            )
        units = [name for name in timelike if stem(name) == "t" and vocabulary.unit_in(name)]
        if found[0] in units and {"min", "h"} & set(map(vocabulary.unit_in, units)) and len(units) > 1:
            raise self._context.refusal(
                f"{listed(units)} may be the parts of one time, which must then be written as 07:15:00. "
                f"If one of them is the whole time, name it, as in {column_option('time', units[-1])}"
            )
        return dates[:1] + found if found[0] in clocks else found

    def _kind(self) -> list[str]:
        likely = (*vocabulary.KIND, *vocabulary.PLACE, *vocabulary.SENSOR)
        clear = [name for name in self._free() if self._mostly(name, _is_clear_kind, 0.9)]
        return self._named(likely, lambda name: self._mostly(name, _is_kind, 0.9)) or clear[:1] or self._named(["kind"])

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

    def _values(self) -> None:
        self._roles["count"] = tuple(self._named(["count"]))
        if self._roles["count"]:
            self._roles["total"] = tuple(self._named(["total"]))
            return
        for role, names in self._candidates():
            if names:
                self._roles[role] = tuple(names)
                self._wide = len(names) > 1 or not vocabulary.names_a_value(names[0])
                return

    def _spans(self) -> None:
        """Only beside a count does a "duration" or an "end" give its interval."""
        if any(self._roles.get(role) for role in VALUE_ROLES):
            self._take("interval", lambda: self._named(vocabulary.INTERVAL, self._is_interval))
        if any(self._roles.get(role) for role in ("count", "rate")) and not self._roles.get("interval"):
            self._take("end", lambda: self._named(vocabulary.END, lambda name: self._mostly(name, _is_time)))

    def _is_interval(self, name: str) -> bool:
        return len(set(self._sample[name])) <= 3 and self._mostly(name, lambda text: text[0].isdigit())

    def _candidates(self) -> Iterator[tuple[str, list[str]]]:
        """Columns that may hold the values, with their role, the likeliest first."""
        # A "volume" that is null so far must not make its rows single events.
        unfilled = [name for name in self._free() if all(map(is_absent, self._sample[name][:200]))]
        numeric = [*self._numeric(), *filter(vocabulary.names_a_value, unfilled)]
        numeric = [name for name in numeric if stem(name) not in (*vocabulary.INTERVAL, *vocabulary.END)]
        numeric = [name for name in numeric if not speed_columns.is_speed(name)]
        has_kind = bool(self._roles.get("kind"))
        unnamed = self._context.ends != "file" and not has_kind and not self._roles.get("detector")
        ends = [name for name in numeric if _kind_in_name(name) is not None]
        if not has_kind and len(set(map(_kind_in_name, ends))) == 2:
            yield "count", ends
        yield "count", self._named(vocabulary.COUNT, lambda name: name in numeric and not is_rate(name))
        if not (unnamed and len(numeric) > 1):  # where "Total" is the sum of a wide table's row
            yield "total", self._named(vocabulary.TOTAL, lambda name: name in numeric or plain(name) == "total")
        yield "rate", list(filter(is_rate, numeric))
        yield "total", list(filter(vocabulary.is_interface_counter, numeric))
        if not has_kind:
            yield "count", list(filter(vocabulary.is_count, numeric))
        if unnamed and self._context.ends == "rows":
            yield "count", [name for name in numeric if self._mostly(name, _is_whole, 0.9)]
        elif unnamed and any(map(self._context.wants, numeric)):
            yield "count", numeric


def _is_kind(text: str) -> bool:
    return kind_of(text) is not None


def _is_clear_kind(text: str) -> bool:
    return text.strip().lower() in vocabulary.CLEAR_KINDS


def _is_whole(text: str) -> bool:
    return text.removeprefix("-").removesuffix(".0").isdigit()


def _is_compact_day(text: str) -> bool:
    return len(text) == 8 and is_compact(text + "0000")


def _is_time(text: str) -> bool:
    return is_number(text) or is_date(text) or is_clock(text)


def _same_name(name: str, other: str) -> bool:
    """Whether `name` is `other` again, in another case or with the number that a header's twin is given."""
    return plain(name) == plain(other) or (name.startswith(f"{other} (") and name[len(other) + 2 : -1].isdigit())


def _kind_in_name(name: str) -> int | None:
    """The end that a column such as "arrivals" or "volume_out" counts."""
    rest = [word for word in words(name) if word not in vocabulary.COUNT_WORDS and word not in ("n", "num")]
    return kind_of(rest[0]) if len(rest) == 1 and len(rest[0]) > 1 else None
