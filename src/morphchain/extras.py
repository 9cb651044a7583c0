"""Says which extra to install, where an import would name only a missing package."""

from importlib.util import find_spec

BATCH_MODULES = ("distributed", "imagecodecs", "tifffile", "tqdm", "yaozarrs", "zarr")


def require_extra(extra: str, *modules: str) -> None:
    if missing := ", ".join(module for module in modules if find_spec(module) is None):
        cure = f'pip install ".[{extra}]"'
        raise ImportError(f"this needs {missing}. In morphchain's folder, run: {cure}")


def require_reader(format: str, *modules: str) -> None:
    """As the fault of one input, so that a job's other files go on."""
    try:
        require_extra("formats", *modules)
    except ImportError as error:
        raise ValueError(f"it is {format}, and reading {error}") from None
