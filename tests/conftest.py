import os
import sys

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("not on Windows")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A missing peer skips its tests on a desk, and fails them in CI."""
    report = yield
    if report.skipped and os.environ.get("CI") and sys.platform != "win32":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr[-1]}"
    return report
