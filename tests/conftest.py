"""With EPQ_REQUIRE_EXTRAS set, as in CI, a test that would skip for a missing extra fails instead."""

import os

import pytest


def _refuse_skips(report):
    if report.skipped and os.environ.get("EPQ_REQUIRE_EXTRAS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, although EPQ_REQUIRE_EXTRAS is set: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skips((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skips((yield))
