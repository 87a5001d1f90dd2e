"""Converts between a CRS and the attributes of a CF grid mapping."""

import contextlib
import importlib.util
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....runtime.column_names import words
from ....runtime.extras import require
from ...crs import WGS84, as_crs, is_degrees, parsed
from ...reporting import InputError
from .variables import Contents, Variable

# The grid mapping of longitudes and latitudes where pyproj is not installed
_PLAIN_WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
}
# Attributes that hold a whole CRS, in lower case. The first kind is preferred to CF's
# parameters, which cannot name every datum, and those are preferred to the second.
_EXACT = "crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "epsg"
_LOOSE = "crs", "proj4", "proj4string", "proj4_string", "proj4_params", "proj4text"
_FALSE_ORIGIN = "false_easting", "false_northing"
# No false easting is farther than this, in metres, even with the number of a zone before
# it.
_FARTHEST_ORIGIN = 7e7


def mapping_of(contents: Contents, variable: Variable) -> Mapping[str, Any]:
    """The attributes that describe a variable's CRS, which may be none."""
    # CF's longer form is "crs: x y  wgs84: lat lon".
    names = [word.rstrip(":") for word in variable.text("grid_mapping").split()]
    if names and (named := contents.named_by(variable, names[0])):
        return named.attrs
    # xarray's arithmetic may drop the attribute that names the mapping, but keeps that.
    mappings = [
        each.attrs
        for each in contents.near(variable)
        if {"grid_mapping_name", *_EXACT} & {*each.attrs} and math.prod(each.shape) <= 1
    ]
    if len(mappings) == 1:
        return mappings[0]
    both = {**contents.attrs, **variable.attrs}
    return {key: both[key] for key in both if str(key).lower() in (*_EXACT, *_LOOSE)}


def _parameters(mapping: Mapping[str, Any], metres: float) -> dict[str, Any]:
    """CF's parameters as pyproj needs them. The axes have a unit of so many ``metres``."""
    plain = {
        key: np.squeeze(value).tolist()
        for key, value in mapping.items()
        if key not in _EXACT
    }
    # CF measures the false origin in the unit of the axes, but many files do so in metres.
    origin = {key: float(plain.get(key, 0)) * metres for key in _FALSE_ORIGIN}
    if max(map(abs, origin.values())) < _FARTHEST_ORIGIN:
        plain |= origin
    # Given one parallel of a cone, pyproj would ignore the latitude of the origin.
    if "conic" in plain["grid_mapping_name"] and np.size(plain["standard_parallel"]) == 1:
        plain.setdefault("latitude_of_projection_origin", plain["standard_parallel"])
        plain["standard_parallel"] = [plain["standard_parallel"]] * 2
    # Producers mix up the names of the central meridian, and pyproj would then take 0.
    meridians = (
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
        "straight_vertical_longitude_from_pole",
    )
    given = [plain[key] for key in meridians if key in plain]
    return dict.fromkeys(meridians if given else (), *given[:1]) | plain


def crs_of_mapping(mapping: Mapping[str, Any], metres: float, source: str) -> str | None:
    """Return the CRS, or None if there is none. ``source`` starts the message of an error.

    ``metres`` is the unit of the projected axes.
    """
    texts = {str(key).lower(): value for key, value in mapping.items()}
    name = mapping.get("grid_mapping_name")
    exact, loose = ([texts[k] for k in keys if k in texts] for keys in (_EXACT, _LOOSE))
    has_datum = "horizontal_datum_name" in texts or texts.get("longitude_of_prime_meridian")
    if name == "latitude_longitude" and not (exact or has_datum):
        return WGS84
    if not (name or exact or loose):
        return None
    pyproj = require("pyproj", "gis", "A coordinate reference system")
    for given in [*exact, *[mapping] * bool(name), *loose]:
        with contextlib.suppress(
            pyproj.exceptions.CRSError, KeyError, TypeError, ValueError
        ):
            if given is mapping:
                found = pyproj.CRS.from_cf(_parameters(mapping, metres))
            else:
                found = pyproj.CRS.from_user_input(given)
            break
    else:
        if not name:  # attributes that only look like those of a CRS
            return None
        raise InputError(
            f"{source}: its grid mapping {name!r} is unknown or lacks a parameter. Give it "
            "the attribute crs_wkt."
        )
    return as_crs(found, source)


def _in_cf_units(node: Any, metres: float) -> Any:
    """Give a CRS in PROJJSON the numbers that CF wants, though not their units' names.

    Angles are in degrees, and the false origin is in the axes' unit of so many ``metres``.
    """
    if isinstance(node, list):
        return [_in_cf_units(each, metres) for each in node]
    if not isinstance(node, dict):
        return node
    unit = node.get("unit")
    if unit == "metre":
        unit = {"type": "LinearUnit", "conversion_factor": 1}
    if "value" in node and isinstance(unit, dict):
        value = node["value"] * unit["conversion_factor"]
        if unit["type"] == "AngularUnit":
            return node | {"value": round(math.degrees(value), 12), "unit": "degree"}
        if {"easting", "northing"} & set(words(node.get("name", ""))):
            return node | {"value": round(value / metres, 8)}
    return {key: _in_cf_units(value, metres) for key, value in node.items()}


def mapping_for(crs: str) -> dict[str, Any]:
    """CF's parameters and WKT, which GDAL and rioxarray also seek as ``spatial_ref``."""
    if crs == WGS84 and not importlib.util.find_spec("pyproj"):
        return _PLAIN_WGS84
    true = parsed(crs)
    metres = 1 if is_degrees(crs) else true.axis_info[0].unit_conversion_factor
    system = true.from_json_dict(_in_cf_units(true.to_json_dict(), metres))
    with warnings.catch_warnings(action="ignore"):  # of parameters that only WKT can hold
        mapping = system.to_cf()
    projection = (system.source_crs if system.is_bound else system).coordinate_operation
    if "grid_mapping_name" not in mapping:
        # CF lists only some projections. Another is described in EPSG's own words.
        named = {"_".join(words(each.name)): each.value for each in projection.params}
        mapping = system.geodetic_crs.to_cf() | named | mapping
        mapping["grid_mapping_name"] = "_".join(words(projection.method_name))
        mapping["projected_crs_name"] = system.name
    elif mapping["grid_mapping_name"] == "lambert_conformal_conic":
        mapping.setdefault("latitude_of_projection_origin", mapping["standard_parallel"])
    return mapping | dict.fromkeys(("crs_wkt", "spatial_ref"), true.to_wkt())
