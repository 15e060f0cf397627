"""Reading regions from GeoJSON, and finding them by name."""

import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.formats.files import read_bytes, unpack


@dataclass
class Region:
    """Each polygon is a list of rings of (x, y): its outside, then any holes."""

    name: str
    aliases: list[str] = field(default_factory=list)
    polygons: list[list[np.ndarray]] = field(default_factory=list)

    @property
    def points(self) -> np.ndarray:
        return np.concatenate([polygon[0] for polygon in self.polygons])


def read_regions(source: Any, key: str) -> list[Region]:
    """The regions of a FeatureCollection. Features that share a name are one region."""
    collection = _collection(source)
    regions: dict[str, Region] = {}
    for number, feature in enumerate(collection["features"], start=1):
        try:
            properties = {"id": feature.get("id"), **(feature.get("properties") or {})}
            polygons = list(_polygons(feature["geometry"]))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise DataError(f"Feature {number} of the GeoJSON is not a usable polygon ({error}).") from None
        if properties.get(key) is None:
            found = ", ".join(repr(name) for name, value in properties.items() if value is not None)
            raise DataError(
                f"Feature {number} of the GeoJSON has no property {key!r}. "
                f"Set key to the one that names the regions; it has {found or 'none'}."
            )
        if not polygons:
            raise DataError(f"The GeoJSON has no outline for {properties[key]!r}.")
        region = regions.setdefault(str(properties[key]), Region(str(properties[key])))
        region.polygons += polygons
        if isinstance(aliases := properties.get("aliases"), list):
            region.aliases += map(str, aliases)
    return list(regions.values())


def find(label: str, regions: list[Region]) -> Region | None:
    """The region with this name, whatever the case, accents, spaces and punctuation."""
    if exact := [region for region in regions if region.name == label]:
        return exact[0]
    # Statistical offices write "13 Madrid, Comunidad de" for "Comunidad de Madrid".
    head, _, tail = re.sub(r"^\d+\s+", "", label).partition(",")
    for spelling in filter(None, (folded(label), folded(tail + head))):
        found = [each for each in regions if spelling in map(folded, (each.name, *each.aliases))]
        if len(found) > 1:
            raise DataError(f"{label!r} could be {found[0].name!r} or {found[1].name!r}. Spell it exactly.")
        if found:
            return found[0]
    return None


def folded(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def _collection(source: Any) -> Mapping[str, Any]:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        content = unpack(read_bytes(path), path.name)
        try:
            source = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise DataError(f"{path.name} is not GeoJSON: {error}.") from None
    source = getattr(source, "__geo_interface__", source)
    if not isinstance(source, Mapping) or not isinstance(source.get("features"), list | tuple):
        raise DataError("geojson must be a FeatureCollection. Convert TopoJSON or a shapefile first.")
    if not source["features"]:
        raise DataError("The GeoJSON has no features.")
    return source


def _polygons(geometry: Mapping[str, Any]) -> Iterator[list[np.ndarray]]:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            yield [_ring(rings[0], outer=True), *(_ring(hole, outer=False) for hole in rings[1:])]
    else:
        raise ValueError(f"it is a {kind}")


def _ring(points: Any, outer: bool) -> np.ndarray:
    """A closed ring. A hole stays unfilled only if it runs against its outside, as not all files ensure."""
    ring = np.array([(point[0], point[1]) for point in points], dtype=float)
    if len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("a ring needs three or more finite points")
    if (ring[0] != ring[-1]).any():
        ring = np.vstack([ring, ring[0]])
    anticlockwise = ring[:-1, 0] @ ring[1:, 1] > ring[1:, 0] @ ring[:-1, 1]
    return ring if anticlockwise == outer else ring[::-1]
