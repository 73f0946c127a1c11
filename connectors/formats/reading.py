"""One source to readings whose times are instants: the steps that files and messages share."""

from collections.abc import Iterator
from dataclasses import replace

from connectors.formats.contract import Context
from connectors.formats.local_clock import LocalClock
from connectors.formats.readings import Readings
from connectors.formats.registry import format_of
from connectors.formats.source import Source


def read_source(source: Source, context: Context, clock: LocalClock) -> Iterator[Readings]:
    """No batch is empty."""
    if source.is_blank:
        context.warn("empty_file", "the file is empty")
        return
    format = format_of(source, context.options.format)
    context.findings.formats[format.name] += 1
    for batch in format.read(source, context):
        readings = clock.resolve(batch, context)
        stamp = context.options.stamp or readings.stamp or context.usual_stamp
        if stamp != (context.usual_stamp or stamp) and not context.options.stamp:
            context.warn("stamp_found", f"its heading says that each time is an interval's {stamp}, despite --stamp")
        if stamp in ("middle", "end") and readings.interval is not None:
            readings = replace(readings, time=readings.time - readings.interval // (2 if stamp == "middle" else 1))
        if len(readings):
            yield readings
