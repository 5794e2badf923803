"""Distances on nearjoin's sphere, for peers that have only the plane."""

import math

import numpy as np

from ..geoparquet import Floats

RADIUS = 6_371_008.8


def padded_degrees(metres: float) -> float:
    """The latitude that a short distance spans, and over cos(latitude) a bound on its longitude."""
    return 1.001 * math.degrees(metres / RADIUS)


def unit_vectors(lon_lat: Floats) -> Floats:
    lon, lat = np.radians(lon_lat).T
    ring = np.cos(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


def chord(metres: float) -> float:
    return 2 * math.sin(metres / RADIUS / 2)


def metres_of(chords: Floats) -> Floats:
    return 2 * RADIUS * np.arcsin(chords / 2)


def haversine(left: Floats, right: Floats) -> Floats:
    across, up = (np.sin(np.radians(right - left) / 2) ** 2).T
    rings = np.cos(np.radians(left[:, 1])) * np.cos(np.radians(right[:, 1]))
    return metres_of(2 * np.sqrt(up + rings * across))


def haversine_sql(x1: str, y1: str, x2: str, y2: str) -> str:
    across, up = (f"pow(sin(radians({b} - {a}) / 2), 2)" for a, b in ((x1, x2), (y1, y2)))
    return f"{2 * RADIUS} * asin(sqrt({up} + cos(radians({y1})) * cos(radians({y2})) * {across}))"
