"""An ordered list of steps."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Self

import numpy as np

from morphchain.engines import arrays
from morphchain.engines.dispatch import Placement
from morphchain.pipelines import toml_files
from morphchain.pipelines.groups import CallGroup, joined, together
from morphchain.pipelines.image_geometry import Calibration, Geometry
from morphchain.pipelines.invocations import Invocation
from morphchain.pipelines.operation import KINDS, Kind
from morphchain.pipelines.step import Step
from morphchain.tiling.dask_arrays import is_lazy
from morphchain.tiling.halos import Halo

_KINDS: dict[str, set[Kind]] = {"b": {"mask"}, "f": {"gray"}}
_ARTICLES = {"gray": "a gray image", "mask": "a mask", "labels": "labels"}


class Pipeline:
    """Steps that run in order, checked as a whole before any pixel is touched.

    Parameters
    ----------
    steps : iterable of Step or str

    Examples
    --------
    >>> pipeline = Pipeline.parse(["white_tophat:radius=2", "threshold:value=3"])
    >>> pipeline(np.array([1, 1, 1, 9, 1, 1, 1])).astype(int).tolist()
    [0, 0, 0, 1, 0, 0, 0]
    >>> pipeline.reach("CYX")
    {'C': 0, 'Y': 4, 'X': 4}
    """

    def __init__(self, steps: Iterable[Step | str] = ()) -> None:
        read = []
        for number, step in enumerate([steps] if isinstance(steps, str) else steps, 1):
            with _located(f"step {number}"):
                read.append(_as_step(step))
        self._steps = tuple(read)
        self._check_kinds({*KINDS})

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self:
        """From short forms such as `opening:radius=2um,shape=box`."""
        return cls(texts)

    @classmethod
    def from_toml(cls, text: str) -> Self:
        return cls(toml_files.read(text))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        with Path(path).open("rb") as file, _located(os.fspath(path)):
            return cls.from_toml(toml_files.decoded(file.read(toml_files.LARGEST_FILE + 1)))

    def to_toml(self) -> str:
        return toml_files.write(self._steps)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the TOML file. If that fails, an earlier file stays as it was."""
        target = Path(path).resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.toml")
        try:
            draft.write_text(self.to_toml(), encoding="utf-8")
            draft.replace(target)
        except OSError as error:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        finally:
            draft.unlink(missing_ok=True)

    @property
    def steps(self) -> Sequence[Step]:
        return self._steps

    @property
    def global_steps(self) -> Sequence[Step]:
        """Those whose reach has no bound, such as an automatic threshold or a step on objects."""
        return tuple(step for step in self._steps if step.is_global)

    def __iter__(self) -> Iterator[Step]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pipeline) and self._steps == other._steps

    def __hash__(self) -> int:
        return hash(self._steps)

    def __repr__(self) -> str:
        return f"Pipeline.parse({list(map(str, self._steps))!r})"

    def __call__(
        self,
        image: Any,
        axes: str | None = None,
        spacing: Calibration = None,
        *,
        unit: str = "um",
        planes: bool = False,
        device: str = "auto",
        workers: int | None = None,
    ) -> Any:
        """Runs the steps. The result lives where the image does, and is lazy if that is.

        Parameters
        ----------
        image : array
        axes : str
            A letter for each axis, such as "TCZYX". Steps span Z, Y and X, and never mix the
            others. Needed beyond two dimensions.
        spacing : float, sequence or mapping, optional
            The size of a pixel: for the spatial axes, for all axes, or by letter.
        unit : str
            Of `spacing`.
        planes : bool
            Work on each YX plane of a volume.
        device, workers
            As for `erosion`.
        """
        pixels = arrays.as_image(image)
        Placement.of(device, workers)
        geometry = Geometry.of(_named(axes, pixels.ndim), spacing, unit, planes)
        groups = self._groups(pixels.shape, pixels.dtype, geometry)
        if not groups:
            with arrays.using(pixels):
                return arrays.like(pixels.copy(), image)
        if is_lazy(pixels):
            groups = joined(groups, apart=lambda group: bool(group.method or group.joins_tiles))
        else:
            groups = [reduce(together, groups)]
        for group in groups:
            pixels = group.run(pixels, device, workers)
        return arrays.like(pixels, image)

    def reach(
        self,
        axes: str = "YX",
        spacing: Calibration = None,
        *,
        unit: str = "um",
        planes: bool = False,
    ) -> dict[str, int] | None:
        """How many pixels away, along each axis, a pixel can affect the result. None if any can."""
        geometry = Geometry.of(axes, spacing, unit, planes)
        reaches = [reach for _, reach in self._bound(geometry)]
        total = {name: sum(reach.get(name, 0) for reach in reaches) for name in geometry.names}
        return None if self.global_steps else total

    def to_python(
        self,
        axes: str = "YX",
        spacing: Calibration = None,
        *,
        unit: str = "um",
        planes: bool = False,
    ) -> str:
        """The source of a function `process(image)` that does the same with plain calls."""
        bound = self._bound(Geometry.of(axes, spacing, unit, planes))
        lines = ["import morphchain", "", "", "def process(image):"]
        lines += (f"    image = {call.written('image')}" for call, _ in bound)
        return "\n".join([*lines, "    return image", ""])

    def _each(self) -> Iterator[tuple[Step, Any]]:
        for number, step in enumerate(self._steps, 1):
            yield step, _located(f"step {number} ({step.operation.name})")

    def _bound(self, geometry: Geometry) -> list[tuple[Invocation, dict[str, int]]]:
        bound = []
        for step, located in self._each():
            with located:
                bound.append(step._bound(geometry))
        return bound

    def _check_kinds(self, kinds: set[Kind]) -> set[Kind]:
        """Returns what the result may be."""
        for step, located in self._each():
            takes = step.operation.kinds
            with located:
                if not kinds & takes.keys():
                    wanted, given = (
                        " or ".join(_ARTICLES[k] for k in sorted(s)) for s in (takes, kinds)
                    )
                    cure = ". Put a threshold step before it" if "mask" in takes else ""
                    raise ValueError(f"it takes {wanted}, and would get {given}{cure}")
            kinds = {takes[kind] for kind in kinds & takes.keys()}
        return kinds

    def _gives(self, dtype: np.dtype[Any]) -> set[Kind]:
        return self._check_kinds(_KINDS.get(dtype.kind, {"gray", "labels"}))

    def _takes(self, kinds: set[Kind]) -> bool:
        with suppress(ValueError):
            return bool(self._check_kinds(kinds))
        return False

    @cached_property
    def _first_kind(self) -> Kind:
        """The kind to take an image for, where either would give the same result."""
        return next(kind for kind in KINDS if self._takes({kind}))

    def _groups(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], geometry: Geometry
    ) -> list[CallGroup]:
        """One for each step, once all have been checked against such an image."""
        self._gives(dtype)
        groups = []
        # A dry run on no pixels lets each function make its own checks.
        nothing = np.empty((0, *shape), dtype)
        for (call, reach), (step, located) in zip(self._bound(geometry), self._each(), strict=True):
            axes = call.keywords.get("axes", range(len(shape)))
            dry_run = call._replace(keywords=call.keywords | {"axes": [a + 1 for a in axes]})
            with located:
                given, nothing = nothing.dtype, dry_run(nothing, device="cpu")
            halo = Halo(
                tuple(reach.get(name, 0) for name in geometry.names),
                step.values.get("mode") == "wrap",
            )
            halo = Halo.whole(axes, len(shape)) if step.is_global else halo
            groups.append(CallGroup.of(call, halo, given, nothing.dtype))
        return groups


def _as_step(step: Any) -> Step:
    if isinstance(step, dict):
        return toml_files.step_of(step)
    if not isinstance(step, Step | str):
        raise ValueError(f"{step!r} is neither text such as 'opening:radius=2' nor a Step")
    return step if isinstance(step, Step) else Step.parse(step)


def _named(axes: str | None, ndim: int) -> str:
    if axes is None and ndim > 2:
        example = "TCZYX"[-ndim:].rjust(ndim, "Q")
        raise ValueError(f'the image is {ndim}-D: say what its axes are, such as axes="{example}"')
    if isinstance(axes, str) and len(axes) != ndim:
        raise ValueError(f"axes {axes!r} names {len(axes)} axes, but the image is {ndim}-D")
    return "YX"[-ndim:] if axes is None else axes


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None
