import pytest
from threadpoolctl import threadpool_limits

from windloop.controllers.turbine import Turbine


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """On small matrices more threads only spin, and on a busy machine they take minutes."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The tests leave nothing in the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WINDLOOP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def turbine():
    return Turbine()
