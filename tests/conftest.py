"""Hooks for all tests."""


def pytest_make_parametrize_id(val, argname):
    """A workbook's bytes hold the time of writing, and parallel workers must agree on each test's name."""
    return argname if isinstance(val, bytes) else None
