import os

import pytest
from threadpoolctl import threadpool_limits

from windloop.controllers.turbine import Turbine


def pytest_runtest_setup(item):
    for name, found in (mark.args for mark in item.iter_markers("needs")):
        if not found and os.environ.get("CI") == "true":
            pytest.fail(f"needs {name}, and with CI=true it may not skip", pytrace=False)
        if not found:
            pytest.skip(f"needs {name}")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """On small matrices more threads only spin, and on a busy machine they take minutes."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The tests leave nothing in the user's cache folder, and xdist's workers share their designs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WINDLOOP_CACHE", str(shared / "cache"))
        yield


@pytest.fixture(scope="session")
def turbine():
    return Turbine()
