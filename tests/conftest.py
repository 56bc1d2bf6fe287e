"""Tests marked `slow` run only with `pytest --slow`, and those marked `long` with `--long`."""

import pytest

KINDS = {"slow": "take seconds each", "long": "take up to a minute each"}


def pytest_addoption(parser):
    for kind, meaning in KINDS.items():
        parser.addoption(f"--{kind}", action="store_true", help=f"also run tests that {meaning}")


def pytest_configure(config):
    for kind in KINDS:
        config.addinivalue_line("markers", f"{kind}: runs only with --{kind}")


def pytest_runtest_setup(item):
    for kind in KINDS:
        if item.get_closest_marker(kind) and not item.config.getoption(f"--{kind}"):
            pytest.skip(f"needs --{kind}")
