"""A program that was written against a release keeps working."""

import json

import pytest

from tests import public_surface
from tests.systems import DATA

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted((DATA / "releases").glob("*.json"))}


def accepts_old_calls(old, new):
    old_leading, new_leading = (each[: each.index("*")] if "*" in each else each for each in (old, new))
    added = set(new) - set(old)
    are_optional = all("=" in each or each.startswith("*") for each in added)
    return set(old) <= set(new) and new_leading[: len(old_leading)] == old_leading and are_optional


def test_a_changed_signature_is_noticed():
    assert accepts_old_calls(["a", "*", "b=1"], ["a", "c=2", "*", "d=3", "b=1"])
    for new in (["a", "b=2"], ["b=1", "a"], ["a", "b=1", "c"], ["a", "*", "b=1"]):
        assert not accepts_old_calls(["a", "b=1"], new)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("section", ["names", "kernels"])
def test_each_name_takes_the_same_arguments(release, section):
    then, now = RELEASES[release][section], getattr(public_surface, section)()
    assert [name for name in then if name not in now or not accepts_old_calls(then[name], now[name])] == []


@pytest.mark.parametrize("release", RELEASES)
def test_each_flag_remains(release):
    now = public_surface.flags()
    for command, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= set(now[command])
