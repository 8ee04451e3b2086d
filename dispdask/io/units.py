"""Names that files and users give to units of length and to directions of motion."""

METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
DEGREES = "degrees"
VERTICAL = "vertical"
WGS84 = "EPSG:4326"

_UNIT_NAMES = {
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet feets foots",
    "in": "inch inches",
    DEGREES: "degree deg",
}
_COMPONENT_NAMES = {
    VERTICAL: "z v up",
    "radial": "r inline in-line",
    "transverse": "t crossline cross-line",
    "north": "n",
    "east": "e",
    **dict.fromkeys(("x", "y", "1", "2", "horizontal", "pressure"), ""),
}
UNITS = {alias: unit for unit, aliases in _UNIT_NAMES.items() for alias in (unit, *aliases.split())}
COMPONENTS = {alias: name for name, aliases in _COMPONENT_NAMES.items() for alias in (name, *aliases.split())}
