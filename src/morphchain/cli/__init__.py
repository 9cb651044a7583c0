"""The `morphchain` command."""

import argparse
import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import morphchain
from morphchain.extras import BATCH_MODULES, require_extra
from morphchain.spelling import printable

__all__: list[str] = []

_DEVICES = "auto (default), cpu, cuda or cuda:N"


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file name may not fit the console's code page
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    atexit.register(gc.freeze)  # else Python ends by searching Numba's objects for half a second
    try:
        return int(options.run(options))
    except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
        print(f"morphchain: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("morphchain: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="morphchain", description=morphchain.__doc__)
    parser.add_argument("--version", action="version", version=morphchain.__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    summary = "count and measure the nuclei in image files, and write a report"
    statuses = "Exits with 0 if all is done, 1 if some inputs failed, and 2 if nothing could start."
    count = commands.add_parser("count", help=summary, description=summary, epilog=statuses)
    _describe_count(count)

    summary = "run a pipeline on image files, folders or OME-Zarr stores"
    run = commands.add_parser("run", help=summary, description=summary, epilog=statuses)
    _describe_job(run, is_count=False)

    summary = "print an image's shape, axes, calibration and channels, or what a folder holds"
    info = commands.add_parser("info", help=summary, description=summary)
    info.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a file, a store or a folder"
    )
    info.set_defaults(run=_info)

    summary = "open napari with the Segment and Morphology widgets"
    gui = commands.add_parser("gui", help=summary, description=summary)
    gui.add_argument("file", type=Path, nargs="?", help="an image (default: a sample)")
    gui.set_defaults(run=_gui)

    summary = (
        "run a Python script with morphchain in place of scikit-image's and SciPy's morphology"
    )
    python = commands.add_parser("python", help=summary, description=summary)
    python.add_argument("--device", default="cpu", help="cpu (default), auto, cuda or cuda:N")
    python.add_argument(
        "--workers", type=int, metavar="N", help="the most CPU threads (default: all)"
    )
    python.add_argument("-v", "--verbose", action="store_true", help="list the calls at the end")
    python.add_argument("script", type=Path, help="a Python file")
    python.add_argument("arguments", nargs=argparse.REMAINDER, help="for the script")
    python.set_defaults(run=_python)

    summary = "check the installation, the CPU engine and every GPU"
    doctor = commands.add_parser("doctor", help=summary, description=summary)
    doctor.add_argument(
        "--benchmark", action="store_true", help="also time each GPU beside the CPU, as a table"
    )
    doctor.set_defaults(run=_doctor)

    summary = "count nuclei, and remove a background beside scikit-image"
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("morphchain-demo.png"),
        help="the picture (default: %(default)s)",
    )
    demo.add_argument("--device", default="auto", help=_DEVICES)
    demo.add_argument(
        "--plate", type=Path, metavar="FOLDER", help="only write some images to practise on"
    )
    demo.set_defaults(run=_demo)

    summary = "show a footprint's 3x3 chain and the plan that runs for it"
    explain = commands.add_parser("explain", help=summary, description=summary)
    explain.add_argument(
        "shape",
        help="a name such as disk, ball or box; or an image or NPY file, not 0 inside",
    )
    explain.add_argument("radius", type=float, nargs="?", help="of a named shape, in pixels")
    explain.add_argument(
        "--time-limit",
        type=float,
        default=10.0,
        metavar="SECONDS",
        help="for the search for a chain (default: %(default)g)",
    )
    explain.set_defaults(run=_explain)

    summary = "list the operations that a pipeline can use, or describe one"
    operations = commands.add_parser("operations", help=summary, description=summary)
    operations.add_argument("name", nargs="?", help="an operation to describe")
    operations.set_defaults(run=_operations)

    summary = "check a pipeline file, and print its steps"
    pipeline = commands.add_parser("pipeline", help=summary, description=summary)
    pipeline.add_argument("file", type=Path, help="a TOML file")
    pipeline.set_defaults(run=_pipeline)
    return parser


def _describe_count(count: argparse.ArgumentParser) -> None:
    add = count.add_argument_group("nuclei").add_argument
    add("--radius", help="of a typical one, such as 12 or 5um (default: read from the images)")
    add("--splitting", metavar="AMOUNT", help="of those that touch: 2 is more, 0.5 less, 0 none")
    add("--light-background", action="store_true", default=None, help="the objects are dark")
    add = count.add_argument_group("assays").add_argument
    add("--ring", metavar="WIDTH", help="also measure a band around each, such as 3 or 2um")
    add("--cells", metavar="CHANNEL", help="also find each one's cell, in this stain")
    add("--stain", help="what that shows: cytoplasm or membrane (default: read from the images)")
    add(
        "--spots",
        action="append",
        metavar="CHANNEL",
        help="also count the spots in each nucleus, or with --cells in each cell",
    )
    _describe_job(count, is_count=True)


def _describe_job(run: argparse.ArgumentParser, is_count: bool) -> None:
    run.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, store, folder or glob")
    run.add_argument("-o", "--output", required=True, metavar="OUTDIR", help="for the results")
    steps = run.add_mutually_exclusive_group()
    example = (
        "a further step, such as clear_border" if is_count else "such as white_tophat:radius=5um"
    )
    steps.add_argument(
        "--step",
        action="append",
        dest="steps",
        metavar="TEXT",
        help=f"{example}; repeat it for more. See: morphchain operations",
    )
    steps.add_argument("--pipeline", type=Path, metavar="FILE", help="the steps as a TOML file")
    run.set_defaults(run=_run, is_count=is_count, refuse=run.error)

    add = run.add_argument_group("images").add_argument
    add("--axes", help="such as ZYX, TCYX or with colours ZYXS, in place of what the files say")
    add("--spacing", help="the pixel size, such as 0.65um or 2x0.5x0.5um, likewise")
    add("--planes", action="store_true", help="work on each plane of a volume, not in 3-D")
    add(
        "--channel",
        "--channels",
        action="append",
        dest="channels",
        metavar="CHANNEL",
        help="of the nuclei, by name or counted from 0 (default: DAPI, Hoechst or the like)"
        if is_count
        else "keep only this one, by name or counted from 0; repeat it for more",
    )
    add("--channel-names", metavar="NAMES", help="such as DAPI,GFP, for channels that have none")
    add("--project", metavar="METHOD", help="max or mean: work on that projection of each Z stack")
    add("--kind", help="gray, mask or labels (default: 0 and one other value are a mask)")
    add(
        "--stack",
        metavar="PATTERN",
        help='join files into images, such as "{well}_w{C}_z{Z}.tif", where Z, C and T are axes; '
        "auto joins those of known instruments (default when measuring); none joins none",
    )
    add("--exclude", action="append", metavar="GLOB", help='pass over such files, as "*_thumb*"')
    add(
        "--labels",
        metavar="PATTERN",
        help='take the objects from the file of another program, such as "{name}_cp_masks.tif"',
    )
    add("--labels-class", type=int, metavar="N", help="the value that marks the objects in those")
    add = run.add_argument_group("outputs").add_argument
    add(
        "--format", help="tiff, ome-tiff, png, npy, ome-zarr or ome-zarr-0.4 (default: the input's)"
    )
    for flag, text in (
        ("--measure", "write objects.csv and images.csv"),
        ("--report", "write report.html, with each image's outlines"),
    ):
        add(flag, action="store_true", help=argparse.SUPPRESS if is_count else text)
    add(
        "--properties",
        action="append",
        metavar="NAMES",
        help="further columns to measure, such as solidity,perimeter,eccentricity",
    )
    add("--csv", default="comma", help="comma (default), or semicolon with decimal commas")
    add("--overwrite", action="store_true", help="replace files that are not this job's outputs")
    add("--dry-run", action="store_true", help="check the inputs and list the outputs")
    add("-v", "--verbose", action="store_true", help="print a line for every input")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    add = run.add_argument_group("resources").add_argument
    add("--device", default="auto", help=_DEVICES)
    add("--workers", type=int, metavar="N", help="the most CPU threads (default: all)")
    add("--memory", metavar="SIZE", help="for pixels, such as 4GB (default: half of all)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster that sees the same files")


def _run(options: argparse.Namespace) -> int:
    if not (options.is_count or options.steps or options.pipeline or options.labels):
        options.refuse("one of the arguments --step --pipeline --labels is required")
    from morphchain.cli import run

    return run.main(options)


def _info(options: argparse.Namespace) -> int:
    require_extra("batch", *BATCH_MODULES)
    from morphchain.cli.info import report

    failures = 0
    for file in options.files:
        try:
            print(*map(printable, report(file)), sep="\n")
        except (ImportError, OSError, ValueError) as error:
            print(f"morphchain: {printable(error)}", file=sys.stderr)
            failures += 1
    return 2 if failures == len(options.files) else min(failures, 1)


def _gui(options: argparse.Namespace) -> int:
    import_module("morphchain_napari.launch").main(options.file)
    return 0


def _python(options: argparse.Namespace) -> int:
    from morphchain.cli.python import run_script

    settings = options.device, options.workers, options.verbose
    return run_script(options.script, options.arguments, *settings)


def _doctor(options: argparse.Namespace) -> int:
    from morphchain.cli.doctor import report

    status = 0
    for line in report(options.benchmark):
        print(line, flush=True)
        status |= line.is_wrong
    return status


def _demo(options: argparse.Namespace) -> int:
    from morphchain.cli.demo import run_demo  # keeps `--help` quick
    from morphchain.cli.sample_plate import write_plate

    if options.plate:
        write_plate(options.plate)
        return 0
    return 0 if run_demo(options.output, options.device) else 1


def _explain(options: argparse.Namespace) -> int:
    from morphchain.cli.explain import report

    print(report(options.shape, options.radius, options.time_limit))
    return 0


def _operations(options: argparse.Namespace) -> int:
    from morphchain.cli import operations

    print(operations.details(options.name) if options.name else operations.overview())
    return 0


def _pipeline(options: argparse.Namespace) -> int:
    print(*morphchain.Pipeline.load(options.file), sep="\n")
    return 0
