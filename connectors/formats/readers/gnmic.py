"""gnmic's `event` output: arrays of events, or single ones."""

import re
from collections.abc import Iterator
from typing import Any

from connectors.formats import json_values, text
from connectors.formats.contract import Context, Format
from connectors.formats.readers.counters import Sample, member, read_counters, series_name
from connectors.formats.readings import Readings
from connectors.formats.source import Source

_CONTENT = r'"values"\s*:\s*\{|"(deletes|updates)"\s*:\s*\['
_PREFIX = re.compile(rb'^\[(?:[^\s"{}\[\]]|\[[0-9a-f:]+\])++\] ', re.MULTILINE)  # the target, where gnmic has several
_MARKS = tuple(map(re.compile, (_CONTENT, r'"(tags|subscription-name)"\s*:', r'"timestamp"\s*:')))


def _sample(event: Any) -> Sample | None:
    if isinstance(event, dict) and "values" not in event:
        if "updates" in event:
            raise ValueError("this is gnmic's `json` format: run gnmic with `--format event`")
        if event.keys() & {"deletes", "sync-response", "tags"}:  # these say nothing of any counter
            return None
    values = member(event, "values")
    # The event's name is its subscription's. A value's path says which counter it is, whoever subscribed.
    return Sample(event.get("timestamp"), series_name(member(event, "tags", {})), values)


def _recognise(source: Source) -> bool:
    head = source if not _PREFIX.match(source.head) else Source.from_bytes(source.name, _PREFIX.sub(b"", source.head))
    return json_values.looks_like_json(head) and all(mark.search(source.head_text) for mark in _MARKS)


def _read(source: Source, context: Context) -> Iterator[Readings]:
    if not _PREFIX.match(source.head):
        return read_counters(json_values.values(source, context), _sample, context)
    content = (_PREFIX.sub(b"", chunk) for _, chunk in text.chunks(source, context))
    return read_counters(json_values.values_in(content, context), _sample, context)


FORMAT = Format("gnmic", "gnmic counters in its event format", _recognise, _read)
