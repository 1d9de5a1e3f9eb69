"""Where the metadata put each sensor, where that is believable."""

import math
from typing import TypeAlias

import numpy as np

from rt6c.station.inventory import ChannelEpoch

Place: TypeAlias = tuple[float, float, float]
"""Latitude and longitude in degrees, and elevation in metres."""

_EARTH_RADIUS_M = 6.371e6
_FAR_M, _FAR_SPACINGS = 10_000.0, 100.0


def place_of(epoch: ChannelEpoch) -> Place:
    """A channel's elevation is the sensor's own, so its depth is not taken off."""
    assert epoch.latitude_deg is not None and epoch.longitude_deg is not None
    return epoch.latitude_deg, epoch.longitude_deg, epoch.elevation_m or 0.0


def distance_m(one: Place, other: Place) -> float:
    """Along the ground, on a sphere."""
    (north, east), (other_north, other_east) = (map(math.radians, place[:2]) for place in (one, other))
    across = math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    return 2 * _EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(math.sin((north - other_north) / 2) ** 2 + across)))


def choose_places(epochs: dict[str, ChannelEpoch]) -> tuple[dict[str, Place], dict[str, str], list[str]]:
    """The places of the stations that have one; why the others have none; and what is doubtful."""
    # Channels whose position was never filled in stand at 0, 0, and may be most of them.
    first = {
        name: epoch.site
        if epoch.site and place_of(epoch)[:2] == (0, 0) and distance_m(epoch.site, (0, 0, 0)) > _FAR_M
        else place_of(epoch)
        for name, epoch in epochs.items()
    }
    apart_m = np.array([[distance_m(one, other) for other in first.values()] for one in first.values()])
    middle = list(first.values())[int(np.argmin(apart_m.sum(axis=1)))]
    usual_m = np.sort([distance_m(middle, place) for place in first.values()])[len(first) // 2]
    places, missing, notes = {}, {}, []
    for name, epoch in epochs.items():
        own = place_of(epoch)
        near = [
            p for p in (first[name], epoch.site) if p and distance_m(p, middle) <= max(_FAR_M, _FAR_SPACINGS * usual_m)
        ]
        stands = f"its channels stand at {own[0]:g}, {own[1]:g}"
        if not near:
            missing[name] = f"{stands}, {distance_m(own, middle) / 1e3:.0f} km from the others"
            continue
        places[name] = near[0]
        if near[0] != own:
            notes.append(f"{name}: {stands}, far from their own station, whose position is used")
        elif epoch.site and epoch.site[2] == own[2] and (epoch.depth_m or 0) > 0.1 * usual_m:
            notes.append(f"{name} is {epoch.depth_m:g} m deep, yet has its station's elevation: give the sensor's own")
    return places, missing, notes
