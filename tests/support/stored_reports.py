"""The JSON samples of every format, and ways to read and change stored data."""

import copy
import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

SAMPLES = [
    stored
    for path in sorted((Path(__file__).parents[1] / "compat").glob("format_*.json"))
    for stored in json.loads(path.read_text(encoding="utf-8"))
]


def places(data, path=(), *, most=None):
    """The path of every value inside ``data``, through at ``most`` so many items of a list."""
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data))[:most]:
            yield (*path, key)
            yield from places(data[key], (*path, key), most=most)


def at(data, path):
    return reduce(getitem, path, data)


def leaves(data):
    return {p: at(data, p) for p in places(data) if not isinstance(at(data, p), dict | list)}


def assert_holds(report, stored):
    """Every value in ``stored`` is in the report, under today's name."""
    found, renamed = leaves(report.to_dict()), {"headline": "tested_position"}
    expected = {tuple(renamed.get(k, k) for k in p): v for p, v in leaves(stored).items()}
    del expected["format",]
    assert {path: found.get(path, "absent") for path in expected} == pytest.approx(expected)


def edited(data, path, value):
    data = copy.deepcopy(data)
    if value is ...:
        del at(data, path[:-1])[path[-1]]
    else:
        at(data, path[:-1])[path[-1]] = value
    return data
