"""One partition's links, with the offset that their state reflects. Trouble with one link stays with that link."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np
from kafka.consumer.fetcher import ConsumerRecord

from connectors.kafka.decoding import Decoded, Reject, decode
from connectors.kafka.encoding import LOSS_HEADER, NO_RECORDS
from connectors.kafka.link_info import LinkInfo, Share, marked
from connectors.kafka.sender import MAX_SENT_BYTES
from connectors.kafka.service import Service
from connectors.kafka.state import Saved, Shared, Snapshot, StateTopic
from connectors.kafka.tracking import GuardedTracker, gap_before
from streaming.errors import SojournError
from streaming.estimate import Estimate, Notice
from streaming.links import Links

# A key that only ever comes with unreadable records may be no link at all. So many of those get a count of their own.
MAX_UNPROVEN_LINKS = 100
# A link's first messages in a partition are kept for the dead letters, in case the link belongs to another.
HELD_MESSAGES, _HELD_BYTES = 100, 4 << 20

_TOO_LARGE = (
    f"its state outgrew the {MAX_SENT_BYTES:,} bytes that can be saved; give it fewer --at points or bandwidths"
)

Admit = Callable[["Partition", Collection[str]], Collection[str]]


@dataclass
class Taken:
    """What some messages came to."""

    links: set[str] = field(default_factory=set)  # those that had records
    due: list[Estimate] = field(default_factory=list)
    unreadable: list[Reject] = field(default_factory=list)
    left_out: list[Reject] = field(default_factory=list)  # for their link's sake
    any_readable: bool = False


class Partition:
    """`shared` is what the group's workers tell each other, and is kept up to date by the caller."""

    def __init__(
        self,
        number: int,
        service: Service,
        saved: Saved,
        snapshots: Mapping[str, Snapshot],
        shared: Shared | None = None,
    ) -> None:
        self.number = number
        self.saved = saved
        self.offset = saved.checkpoint  # the next to read; None is the oldest there is
        self.links = Links(service.settings, service.overrides, strict=False)
        self.infos: dict[str, LinkInfo] = {}
        self.heard: dict[str, float] = {}  # by link, when its last readable record was taken
        self.read_until = 0.0  # all the records that came before this moment have been read
        self.muted: set[str] = set()  # links whose estimates come from another partition
        self.changed: set[str] = set()  # since the last snapshot
        self.restarted: dict[str, str] = {}  # links that began afresh, and why; the caller clears it
        self.misplaced: list[Reject] = []  # messages of muted links; the caller clears it
        self._service = service
        shared = shared or Shared()
        self._restarts, self._contested = shared.restarts, shared.contested
        self._admitted: set[str] = set()
        self._unproven: set[str] = set()
        self._failed: dict[str, str] = {}
        self._unsaved: set[str] = set()
        self._elsewhere: dict[str, dict[int, Share]] = {}
        self._held: dict[str, list[ConsumerRecord]] = {}
        self._held_bytes = 0
        self._covered_until = max(map(saved.covered, saved.keys), default=0)
        for link in snapshots.keys() - service.skipped_links:
            self._restore(link, snapshots[link])

    def take(self, messages: Sequence[ConsumerRecord], admit: Admit) -> Taken:
        """`admit` hears of each link before its first record is counted, and gives those that there is no room for."""
        taken, first = Taken(), 0
        for index in [index for index, message in enumerate(messages) if message.value == NO_RECORDS]:
            if LOSS_HEADER in dict(messages[index].headers):
                self._take(messages[first : index + 1], admit, taken)
                self.lose(messages[index].offset + 1)
                first = index + 1
        if first < len(messages):
            self._take(messages[first:], admit, taken)
        return taken

    def lose(self, until: int) -> None:
        """Some records before this offset were never read. Each end's next record will show how long a gap that is."""
        for link in self.heard:
            if self.saved.covered(link) < until:
                self.infos[link].gaps = [0, 1]
                self.changed.add(link)
        self.offset = until

    def follow_requests(self) -> None:
        """Start afresh the links that an operator has asked for."""
        for link in self._restarts.keys() & self.infos.keys():
            if self.infos[link].share.restart < self._restarts[link]:
                self._restart(link, "an operator asked for it", self._new_share(link))

    def place(self, link: str, elsewhere: Mapping[int, Share], *, is_chosen: bool, is_sure: bool) -> bool:
        """Note a link's other partitions, and whether this one gives its estimates. Says whether those change."""
        before = link in self.muted, self._tallies(link)
        if is_sure:
            self._elsewhere[link] = {number: msgspec.structs.replace(share) for number, share in elsewhere.items()}
        (self.muted.discard if is_chosen else self.muted.add)(link)
        if is_sure and not is_chosen:
            reason = f"its link {link!r} belongs to another partition: do all producers use the same partitioner?"
            self.misplaced += [Reject(message, message.value, None, reason) for message in self._release(link)]
        return link in self.heard and before != (link in self.muted, self._tallies(link))

    def leave(self, link: str) -> None:
        """The link has moved to another partition."""
        share = self.infos[link].share
        share.earlier, share.left_at, share.messages, share.records = share.earlier + share.records, share.last, 0, 0
        self.changed.add(link)

    def estimate(self, link: str) -> Estimate:
        try:
            estimate = self.links.trackers[link].estimate()
        except Exception as error:
            self._fail(link, error)
            self._restart_failed()
            estimate = self.links.trackers[link].estimate()
        return self.marked(estimate)

    def marked(self, estimate: Estimate) -> Estimate:
        """With the warnings that only the worker can give."""
        link = estimate.link
        estimate = marked(estimate, self.infos[link], self.number, self._elsewhere.get(link, {}))
        if link not in self._unsaved:
            return estimate
        notice = Notice("not_saved", f"This link will begin afresh with the next worker, because {_TOO_LARGE}.")
        return replace(estimate, warnings=(notice, *estimate.warnings))

    def save(self, state: StateTopic) -> None:
        if self.offset is not None and (self.changed or self.offset != self.saved.checkpoint):
            state.save(self.number, self.saved, self.offset, self._snapshots())
            self.changed = set()

    def _take(self, messages: Sequence[ConsumerRecord], admit: Admit, taken: Taken) -> None:
        decoded = decode(messages, self._service.settings.timezone)
        taken.any_readable |= bool(len(decoded.events))
        if messages[0].offset < self._covered_until:
            decoded = self._without_covered(decoded, messages)
        present = {decoded.links.names[code] for code in np.bincount(decoded.links.codes).nonzero()[0].tolist()}
        if skipped := present & self._service.skipped_links:
            decoded = _without(skipped, "its link is left out by --skip-link", decoded, messages, taken)
            present -= skipped
        if new := present - self._admitted:
            if refused := set(admit(self, new)):
                reason = (
                    f"its link is new, and this worker has its limit of {self._service.max_links:,} links: "
                    "start more workers in the group, or raise --max-links"
                )
                decoded = _without(refused, reason, decoded, messages, taken)
                present, new = present - refused, new - refused
            self._admitted |= new
            self._unproven -= new
            for link in new - self.infos.keys():
                self._open(link, LinkInfo(self._new_share(link)))

        taken.due += self._note(decoded, messages) + self.links.feed(decoded.events)
        self._restart_failed()
        self.heard |= dict.fromkeys(present, time.monotonic())
        self.changed |= present
        for reject in decoded.rejects:
            self._count(reject.link)
        self.offset = messages[-1].offset + 1
        taken.links |= present
        taken.unreadable += decoded.rejects

    def _note(self, decoded: Decoded, messages: Sequence[ConsumerRecord]) -> list[Estimate]:
        """Bring the links' infos up to date with these records, and mark the gaps that they end."""
        events, codes, origin = decoded.events, decoded.links.codes, decoded.origin
        size, rows = len(decoded.links.names), np.arange(len(events))
        ends = 2 * codes + events.kind
        last_rows = np.full(2 * size, -1)
        last_rows[ends] = rows  # of several values for one place, the last is kept
        opens = (np.diff(origin, prepend=-1) != 0) | (np.diff(codes, prepend=-1) != 0)
        counts = np.bincount(codes[opens], minlength=size).tolist(), np.bincount(codes, minlength=size).tolist()
        due = []
        for code, (sent, records, last) in enumerate(zip(*counts, last_rows.reshape(-1, 2).tolist(), strict=True)):
            if not records:
                continue
            link = decoded.links.names[code]
            info = self.infos[link]
            share = info.share
            if share.messages < HELD_MESSAGES and (self._held_bytes < _HELD_BYTES or link in self._contested):
                held = np.unique(origin[codes == code])[: HELD_MESSAGES - share.messages]
                self._hold(link, [messages[index] for index in held.tolist()])
            elif share.messages >= HELD_MESSAGES and link in self._held and link not in self.muted:
                self._release(link)
            for kind, row in enumerate(last):
                if row >= 0 and kind in info.gaps:
                    first = int((ends == 2 * code + kind).argmax())
                    info.gaps.remove(kind)
                    info.lost_at = int(events.time[first])
                    since = info.ends[kind]
                    if since is None and (end := self.estimate(link).end) is not None:
                        since = round(end * 1e9)
                    due += self.links.feed(gap_before(events[first : first + 1], since))
                if row >= 0:
                    info.ends[kind] = int(events.time[row])
            share.messages += sent
            share.records += records
            share.last, share.sent, share.quiet = (
                int(events.time[max(last)]),
                messages[origin[max(last)]].timestamp,
                False,
            )
        return due

    def _hold(self, link: str, messages: list[ConsumerRecord]) -> None:
        self._held.setdefault(link, []).extend(messages)
        self._held_bytes += _size(messages)

    def _release(self, link: str) -> list[ConsumerRecord]:
        messages = self._held.pop(link, [])
        self._held_bytes -= _size(messages)
        return messages

    def _tallies(self, link: str) -> list[tuple[int, int]]:
        return [(share.records, share.earlier) for share in self._elsewhere.get(link, {}).values()]

    def _new_share(self, link: str) -> Share:
        return Share(restart=self._restarts.get(link, 0))

    def _open(self, link: str, info: LinkInfo, snapshot: bytes | None = None) -> None:
        self.links.adopt(GuardedTracker.make(link, self.links.settings_for(link), snapshot, self._fail))
        self.infos[link] = info

    def _fail(self, link: str, error: Exception) -> None:
        self._failed[link] = f"its records caused {error!r:.200}. Please report this as a bug"

    def _restart_failed(self) -> None:
        for link, cause in list(self._failed.items()):
            self._restart(link, cause, self.infos[link].share)

    def _restart(self, link: str, cause: str, share: Share) -> None:
        self._open(link, LinkInfo(share, restarted=cause))
        self._failed.pop(link, None)
        self.restarted[link] = cause
        self.changed.add(link)

    def _snapshots(self) -> Iterator[tuple[str, Snapshot]]:
        trackers = self.links.trackers
        self._restart_failed()
        for link in self.changed:
            try:
                data = trackers[link].to_bytes()
            except Exception as error:
                self._fail(link, error)
                self._restart_failed()
                data = trackers[link].to_bytes()
            info = self.infos[link]
            self._unsaved.discard(link)
            if len(data) > MAX_SENT_BYTES:
                self._unsaved.add(link)
                data, info = b"", LinkInfo(info.share, restarted=_TOO_LARGE)
            yield link, Snapshot(data, info)

    def _restore(self, link: str, snapshot: Snapshot) -> None:
        is_wanted = snapshot.info.share.restart >= self._restarts.get(link, 0)
        try:
            self._open(link, snapshot.info, snapshot.tracker if is_wanted else None)
        except SojournError as error:
            raise SojournError(
                f"cannot resume the link {link!r} in partition {self.number} of {self._service.topic}: {error}. "
                "Nothing was changed: mend the cause, start the link afresh with --restart-link, leave it out with "
                "--skip-link, or start all afresh under another --group"
            ) from None
        if link in self.saved.claimed:
            self.heard[link] = time.monotonic()
        else:
            self._unproven.add(link)

    def _count(self, link: str | None) -> None:
        if link is None or link in self._service.skipped_links:
            return
        if link not in self.infos:
            if len(self._unproven) >= MAX_UNPROVEN_LINKS:
                return
            self._unproven.add(link)
            self._open(link, LinkInfo(self._new_share(link)))
        self.links.count_invalid(link)
        self.changed.add(link)

    def _without_covered(self, decoded: Decoded, messages: Sequence[ConsumerRecord]) -> Decoded:
        """A worker that died between its snapshots and their checkpoint left some links ahead of the others."""
        covered = self.saved.covered
        offsets = np.array([message.offset for message in messages])[decoded.origin]
        first_new = np.array(list(map(covered, decoded.links.names)))[decoded.links.codes]
        rejects = [each for each in decoded.rejects if each.message.offset >= covered(each.link)]
        return replace(decoded.keep(offsets >= first_new), rejects=rejects)


def _without(
    links: Collection[str], reason: str, decoded: Decoded, messages: Sequence[ConsumerRecord], taken: Taken
) -> Decoded:
    out = np.array([name in links for name in decoded.links.names])[decoded.links.codes]
    indices = np.unique(decoded.origin[out]).tolist()
    taken.left_out += [Reject(messages[index], messages[index].value, None, reason) for index in indices]
    return decoded.keep(~out)


def _size(messages: Sequence[ConsumerRecord]) -> int:
    return sum(500 + len(message.value) for message in messages)  # with the objects around each
