from tests.sweep.workshop import workshop  # noqa: F401
