"""A call or a command line that was written against a release is still accepted."""

import json
from pathlib import Path

import pytest

from tests.formats import interface

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("v*/interface.json")
}


@pytest.mark.parametrize("release", RELEASES)
def test_every_function_takes_its_released_arguments(release):
    now = interface.python()
    for name, before in RELEASES[release]["python"].items():
        parameters = {key: (at, kind, default) for at, (key, kind, default) in enumerate(now[name])}
        for position, (key, kind, default) in enumerate(before):
            at, kind_now, default_now = parameters.pop(key)
            assert kind_now == kind, (name, key)
            assert default in (None, default_now), (name, key)
            assert kind != "POSITIONAL_OR_KEYWORD" or at == position, (name, key)
        assert all(default or "VAR" in kind for _, kind, default in parameters.values()), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_takes_its_released_flags(release):
    now = interface.command()
    for name, before in RELEASES[release]["command"].items():
        flags = {flag: (values, required) for flag, values, required in now[name]}
        for flag, values, required in before:
            values_now, required_now = flags.pop(flag)
            assert values_now == values and required_now <= required, (name, flag)
        assert not any(required for _, required in flags.values()), name
