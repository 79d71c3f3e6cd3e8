"""Places as points in space, where neither the date line nor a pole is special."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from clcp_xr.metadata.axes import PLACES, Labelled, has_role

EARTH_KM = 6371.0088


def place_names(data: Labelled) -> list[Hashable]:
    """The coordinates of latitude and longitude, or neither. A rotated grid's axes are not."""
    numeric = [
        name
        for name, coordinate in data.coords.items()
        if coordinate.dtype.kind in "iuf"
        and not str(coordinate.attrs.get("standard_name")).startswith("grid_")
    ]
    names = [next((n for n in numeric if has_role(data, n, place)), None) for place in PLACES]
    return [] if None in names else names


def points(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Unit vectors, along a last axis. NaN where the place is missing, or is a flag like -999."""
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720)
    north, east = (
        np.deg2rad(np.where(known, degrees, np.nan), dtype=float)
        for degrees in (latitude, longitude)
    )
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def km_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 2 * EARTH_KM * np.arcsin((np.linalg.norm(first - second, axis=-1) / 2).clip(max=1))


def seen_from(centre: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`others` on the plane that touches the Earth at `centre`, as x + iy. NaN on the far side."""
    axis = np.eye(3)[np.abs(centre).argmin(axis=-1)]
    across = np.cross(axis, centre)
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    height = (others * centre).sum(axis=-1)
    flat = (others * (across + 1j * np.cross(centre, across))).sum(axis=-1)
    return flat * (1 / np.where(height > 0.01, height, np.nan))
