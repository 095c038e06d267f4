import pytest

from windloop.controllers.models import Turbine


@pytest.fixture(scope="session")
def turbine():
    return Turbine()
