"""A zip archive of logs in any other format."""

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from connectors.formats.contract import Context, Format
from connectors.formats.named_dates import Names
from connectors.formats.readings import Readings
from connectors.formats.registry import format_of
from connectors.formats.routing import detectors_of
from connectors.formats.source import Source
from connectors.formats.text import quoted


def read(source: Source, context: Context) -> Iterator[Readings]:
    with source.open_seekable() as stream:
        try:
            archive = zipfile.ZipFile(stream)
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
            raise context.refusal(f"the archive is damaged or cut short ({error})") from None
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise context.refusal("of office documents only .xlsx is read: save the sheet as CSV or .xlsx")
        context = replace(context, names=Names([f"{source.name}/{name}" for name in archive.namelist()]))
        for entry in archive.infolist():
            hidden = any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(entry.filename).parts)
            if hidden or not entry.file_size:
                continue
            name = f"{source.name}/{entry.filename if entry.filename.isprintable() else quoted(entry.filename)}"
            member = Source(name, partial(_open, archive, entry), entry.file_size)
            format = format_of(member)
            if format is FORMAT:
                raise context.refusal(f"{quoted(entry.filename)} is an archive in an archive: unpack it first")
            for readings in format.read(member, replace(context, name=name)):
                by_name = context.ends == "detectors" and readings.kind is None
                detector = detectors_of(readings, member) if by_name else readings.detector
                yield replace(readings, detector=detector, member=readings.member or name)
            source.position = entry.header_offset


def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(entry)
    except (zipfile.BadZipFile, RuntimeError, ValueError) as error:  # RuntimeError: a password, an unknown compression
        raise OSError(f"it cannot be unpacked ({error})") from None


FORMAT = Format("zip", "an archive of logs", lambda source: source.head.startswith(b"PK\x03\x04"), read)
