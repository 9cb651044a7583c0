"""The `morphchain` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

import morphchain

__all__: list[str] = []


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file name may not fit the console's code page
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        return int(options.run(options))
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        print(f"morphchain: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="morphchain", description=morphchain.__doc__)
    parser.add_argument("--version", action="version", version=morphchain.__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    summary = "remove a microscope image's background, and compare with scikit-image"
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("morphchain-demo.png"),
        help="the before-and-after picture (default: %(default)s)",
    )
    demo.add_argument("--device", default="auto", help="auto (default), cpu, cuda or cuda:N")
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


def _demo(options: argparse.Namespace) -> int:
    from morphchain.demo import run_demo  # keeps `--help` quick

    return 0 if run_demo(options.output, options.device) else 1


def _explain(options: argparse.Namespace) -> int:
    from morphchain.inspection import report

    print(report(options.shape, options.radius, options.time_limit))
    return 0


def _operations(options: argparse.Namespace) -> int:
    from morphchain.pipelines import listing

    print(listing.details(options.name) if options.name else listing.overview())
    return 0


def _pipeline(options: argparse.Namespace) -> int:
    print(*morphchain.Pipeline.load(options.file), sep="\n")
    return 0
