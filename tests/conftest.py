import os
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

MARKS = {"emulated": pytest.mark.emulated, "ptx": pytest.mark.nvrtc, "gpu": pytest.mark.gpu}


def _engine_fixture(*names):
    params = [pytest.param(name, marks=MARKS.get(name.split("-")[0], ())) for name in names]

    @pytest.fixture(params=params)
    def fixture(request):
        import engines

        with engines.ENGINES[request.param]() as run:
            yield run

    return fixture


# Each is `run(function, image, *arguments, **keywords)`, with NumPy arrays in and out.
run = _engine_fixture(
    "reference", "cpu", "cpu-cramped", "emulated", "emulated-cramped", "ptx", "gpu"
)
run_large = _engine_fixture("cpu", "emulated", "gpu")
run_cuda = _engine_fixture("emulated", "gpu")


@pytest.fixture
def machine():
    """Emulated GPUs. Tests that use it carry the `emulated` mark."""
    from emulator import emulated_gpus

    with emulated_gpus() as emulated:
        yield emulated


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    """A display, and settings for napari that are not the user's."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("CI")):
        pytest.skip("needs a display: `make test` provides one")
    os.environ["NAPARI_CONFIG"] = str(tmp_path_factory.mktemp("napari") / "settings.yaml")
