"""rt6c's own miniSEED, read back with its flags and uncertainty."""

from __future__ import annotations

import io
import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pymseed import MS3Record, PymseedError

from rt6c.core.block import LOCATION, SIGMA_LOCATION
from rt6c.core.conventions import NS_PER_S
from rt6c.core.errors import Rt6cError
from rt6c.core.records import source_id
from rt6c.miniseed.flag_bits import flags_of
from rt6c.offline.streams import Flagged, annotate

if TYPE_CHECKING:
    from obspy import Stream


def read(*paths: str | os.PathLike[str]) -> Stream:
    """Read the miniSEED that rt6c wrote, as `rt6c.correct` would have returned it.

    Args:
        paths: Files from `rt6c correct`, or day files of the archive.

    Returns:
        The traces at location `RC`, with `stats.flags` and `stats.flagged`. They have `stats.sigma` if the files
            hold it. Steim-2 stays in counts.

    Raises:
        Rt6cError: If a file cannot be read, or holds no output of rt6c.
    """
    import obspy

    stream, flagged = obspy.Stream(), defaultdict(list)
    for path in map(Path, paths):
        try:
            content = path.read_bytes()
            for record in MS3Record.from_buffer(content):
                if flags := flags_of(record.record):
                    end_ns = record.endtime + round(NS_PER_S / (record.samprate or 1))
                    flagged[record.sourceid].append((record.starttime, end_ns, flags))
            traces = obspy.read(io.BytesIO(content), "MSEED") if content else []
        except OSError as error:
            raise Rt6cError(f"cannot read {path}: {error.strerror}") from error
        except (PymseedError, obspy.ObsPyException) as error:
            raise Rt6cError(f"{path} is not sound miniSEED, which is the only format that rt6c.read takes") from error
        if not (own := [trace for trace in traces if trace.stats.location in (LOCATION, SIGMA_LOCATION)]):
            raise Rt6cError(f"{path} holds nothing at location {LOCATION}: give the output of rt6c")
        stream.extend(own)
    sigmas = stream.select(location=SIGMA_LOCATION)
    for trace in (stream := stream.select(location=LOCATION)):
        annotate(trace, _within(trace.stats, flagged[source_id(trace.id)]), _sigma_for(trace, sigmas))
    return stream


def _within(stats: Any, records: Flagged) -> Flagged:
    """Those of a trace, with neighbours of the same flags as one."""
    half_ns, spans = stats.delta * NS_PER_S / 2, list[tuple[int, int, tuple[str, ...]]]()
    for start_ns, end_ns, flags in sorted(records):
        if stats.starttime.ns - half_ns < start_ns < stats.endtime.ns + half_ns:
            joins = spans and spans[-1][2] == flags and abs(start_ns - spans[-1][1]) < half_ns
            spans.append((spans.pop()[0] if joins else start_ns, end_ns, flags))
    return spans


def _sigma_for(trace: Any, sigmas: Stream) -> Any:
    """An archive may have begun to keep sigma during the trace: it is NaN before that."""
    stats, found = trace.stats, None
    for part in sigmas.select(network=stats.network, station=stats.station, channel=stats.channel):
        first = round((part.stats.starttime - stats.starttime) * stats.sampling_rate)
        if first < len(trace) and first + len(part) > 0:
            found = np.full(len(trace), np.nan) if found is None else found
            found[max(first, 0) : first + len(part)] = part.data[max(-first, 0) : len(trace) - first]
    return found
