"""Benchmarks state ratios from one run beside their targets. They fail on a wrong result, never on a slow one."""

import pytest

_FIGURES = []


@pytest.fixture
def figure(benchmark):
    def figure(name, value, *, at_least=None, at_most=None):
        verdict = ""
        if at_least is not None:
            verdict = f"at least {at_least}: {'met' if value >= at_least else 'MISSED'}"
        if at_most is not None:
            verdict = f"at most {at_most}: {'met' if value <= at_most else 'MISSED'}"
        benchmark.extra_info[name] = value
        _FIGURES.append(f"{name:<78}{value:10.4g}  {verdict}")

    return figure


@pytest.fixture
def once(benchmark):
    """For a measurement that keeps its own time."""
    return lambda function, *arguments: benchmark.pedantic(function, arguments, rounds=1)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _FIGURES:
        terminalreporter.line(line)
