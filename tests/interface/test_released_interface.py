"""A program written against a release keeps working: anything may be added, and nothing taken away."""

import json
import runpy
from pathlib import Path

import pytest

import bayesmort as bm

HERE = Path(__file__).parent
describing = runpy.run_path(str(HERE / "describe.py"))
signature, REQUIRED = describing["signature"], describing["REQUIRED"]


def faults(released, present):
    for item, old in released.items():
        if item not in present:
            yield f"{item} is gone"
        elif isinstance(old, dict):
            yield from (f"{item} {fault}" for fault in signature_faults(old, present[item]))
        elif [label for label in present[item] if label in old] != old:
            yield f"{item} had {old}, in this order, and has {present[item]}"


def signature_faults(old, new):
    if new["positional"][: len(old["positional"])] != old["positional"]:
        yield f"took {old['positional']} by position, and takes {new['positional']}"
    if "any keyword" in old and "any keyword" not in new:
        yield "no longer takes any keyword"
    for name, default in old["defaults"].items():
        if name not in new["defaults"]:
            yield f"has lost {name}"
        elif default not in (REQUIRED, new["defaults"][name]):
            yield f"had {name}={default}, and has {name}={new['defaults'][name]}"
    for name, default in new["defaults"].items():
        if default == REQUIRED and name not in old["defaults"]:
            yield f"now requires {name}"


def test_everything_that_was_released_is_still_there():
    present = describing["describe"]()
    releases = [json.loads(path.read_text()) for path in HERE.glob("*.json")]
    assert releases
    assert [fault for released in releases for fault in faults(released, present)] == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda data, model="lc", extra=1, *, seed=None, closure="linear", more=2: 0, True),
        (lambda data=None, model="lc", seed=None, **options: 0, True),
        (lambda data, model="cfm", *, seed=None, closure="linear": 0, False),
        (lambda data, *, model="lc", seed=None, closure="linear": 0, False),
        (lambda table, model="lc", *, seed=None, closure="linear": 0, False),
        (lambda data, model="lc", *, seed=None: 0, False),
        (lambda data, model="lc", *, seed, closure="linear": 0, False),
        (lambda data, model="lc", *, seed=None, closure="linear", needed: 0, False),
    ],
)
def test_only_incompatible_signatures_are_faults(changed, compatible):
    passed_on = {"closure": "linear"}
    released = signature(lambda data, model="lc", *, seed=None, **options: 0, passed_on)
    assert (not list(signature_faults(released, signature(changed, passed_on)))) == compatible


def test_a_lost_name_method_flag_or_column_is_a_fault(monkeypatch):
    released = dict([*describing["names"](), *describing["flags"]()]) | {"table": ["mean", "sd"]}
    monkeypatch.setattr(bm, "__all__", [name for name in bm.__all__ if name != "folds"])
    monkeypatch.delattr(bm.Fit, "replicate")
    monkeypatch.setattr("bayesmort.cli.flags.add_paths", lambda parser: None)
    present = dict([*describing["names"](), *describing["flags"]()]) | {"table": ["mean", "median"]}
    found = " ".join(faults(released, present))
    for fault in ("folds() is gone", "Fit.replicate() is gone", "forecast --draws is gone", "table had"):
        assert fault in found
