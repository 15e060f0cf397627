"""Make spain_regions.geojson again from npm's es-atlas.

npm install es-atlas@0.6.0
python data/make_outlines.py node_modules/es-atlas/es/autonomous_regions.json
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

TOLERANCE = 0.008  # degrees: about 800 m, or a pixel on a map 1,600 pixels wide

# By INE's code: the usual name, then others in use. The source's own name is added to them.
NAMES = {
    "01": ["Andalucía", "Andalusia"],
    "02": ["Aragón"],
    "03": ["Asturias"],
    "04": ["Baleares", "Islas Baleares", "Balears", "Balearic Islands"],
    "05": ["Canarias", "Islas Canarias", "Canary Islands"],
    "06": ["Cantabria"],
    "07": ["Castilla y León", "Castilla-León", "Castile and León"],
    "08": ["Castilla-La Mancha", "Castilla y La Mancha", "Castile-La Mancha"],
    "09": ["Cataluña", "Catalunya", "Catalonia"],
    "10": ["Comunidad Valenciana", "C. Valenciana", "Valencia", "Valencian Community"],
    "11": ["Extremadura"],
    "12": ["Galicia"],
    "13": ["Madrid", "Community of Madrid"],
    "14": ["Murcia", "Region of Murcia"],
    "15": ["Navarra", "Navarre"],
    "16": ["País Vasco", "Euskadi", "Basque Country"],
    "17": ["La Rioja", "Rioja"],
    "18": ["Ceuta"],
    "19": ["Melilla"],
}


def simplified(line: np.ndarray) -> np.ndarray:
    """Douglas and Peucker's method. It keeps both ends, so neighbours keep a common border."""
    if len(line) < 3:
        return line
    chord, offsets = line[-1] - line[0], line - line[0]
    along = np.clip(offsets @ chord / (chord @ chord or 1), 0, 1)
    distances = np.hypot(*(offsets - along[:, None] * chord).T)
    if distances[far := distances.argmax()] <= TOLERANCE:
        return line[[0, -1]]
    return np.concatenate([simplified(line[: far + 1])[:-1], simplified(line[far:])])


def ring(arcs: list[np.ndarray], numbers: list[int]) -> list[list[float]]:
    pieces = [arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers]
    points = np.concatenate([pieces[0][:1], *(piece[1:] for piece in pieces)])
    # TopoJSON runs clockwise round a polygon, and GeoJSON the other way.
    return points[::-1].round(3).tolist()


def feature(arcs: list[np.ndarray], region: dict[str, Any]) -> dict[str, Any]:
    polygons = [region["arcs"]] if region["type"] == "Polygon" else region["arcs"]
    rings = [[ring(arcs, numbers) for numbers in polygon] for polygon in polygons]
    kept = [[each for each in polygon if len(each) > 3] for polygon in rings if len(polygon[0]) > 3]
    name, *aliases = dict.fromkeys([*NAMES[region["id"]], region["properties"]["name"]])
    return {
        "type": "Feature",
        "properties": {"name": name, "code": region["id"], "aliases": aliases},
        "geometry": {"type": "MultiPolygon", "coordinates": kept},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Make spain_regions.geojson again from npm's es-atlas.")
    parser.add_argument("source", type=Path, help="es/autonomous_regions.json of es-atlas")
    topology = json.loads(parser.parse_args().source.read_text(encoding="utf-8"))
    scale, shift = (np.array(topology["transform"][part]) for part in ("scale", "translate"))
    arcs = [simplified(np.cumsum(arc, axis=0) * scale + shift) for arc in topology["arcs"]]
    regions = sorted(topology["objects"]["autonomous_regions"]["geometries"], key=lambda each: each["id"])
    lines = [
        json.dumps(feature(arcs, region), ensure_ascii=False, separators=(",", ":"))
        for region in regions
        if region["id"] in NAMES
    ]
    credit = "Instituto Geográfico Nacional, CC BY 4.0; simplified from es-atlas"
    text = f'{{"type":"FeatureCollection","credit":"{credit}","features":[\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("spain_regions.geojson").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
