"""What a worker is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streaming.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Service:
    """Durations are seconds of the wall clock. None of them has any effect on a link's state."""

    topic: str
    dead_letter_topic: str
    settings: Settings = field(default_factory=Settings)
    overrides: Mapping[str, Settings] = field(default_factory=dict)
    group: str | None = None  # None: read the whole topic alone, and save nothing
    output_topic: str | None = None
    until_idle: float | None = None
    snapshot_every: float = 60.0
    stale_after: float = 900.0
    max_links: int = 10_000
    skipped_links: frozenset[str] = frozenset()
    accept_loss: bool = False

    @property
    def state_topic(self) -> str:
        return f"{self.topic}.{self.group}.state"
