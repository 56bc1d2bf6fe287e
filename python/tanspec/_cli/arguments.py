"""The commands and their options."""

import argparse
from collections.abc import Callable
from pathlib import Path

from tanspec._jobs.values import real_number
from tanspec._runtime import checks as _checks
from tanspec._runtime.pools import MAX_THREADS
from tanspec._version import VERSION
from tanspec.analysis._fraction import KERNELS

MAX_POINTS = 1_000_000


def parser() -> argparse.ArgumentParser:
    summary = "Real-frequency spectral functions of quantum lattice models."
    top = argparse.ArgumentParser(prog="tanspec", description=summary)
    top.add_argument("--version", action="version", version=f"tanspec {VERSION}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, source: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        added.add_argument(
            source, type=Path, help={"job": "a TOML file"}.get(source, "an HDF5 file")
        )
        return added

    _run_options(command("run", "job", "run a job, or resume it"))
    command("check", "job", "check a job, and estimate its memory and time")
    command("show", "result", "summarise a result")
    plot = command("plot", "result", "plot the broadened spectra of a result")
    plot.add_argument(
        "-o", "--output", type=Path, help="a PNG, PDF or SVG file; default RESULT.png"
    )
    plot.add_argument("--poles", action="store_true", help="draw the poles, unbroadened")
    _curve_options(plot, "default the resolution of the result")
    export = command("export", "result", "write poles, or with --sigma curves, as CSV")
    export.add_argument("-o", "--output", type=Path, help="a CSV file; default the standard output")
    _curve_options(export, "without it, the poles are written")
    return top


def _run_options(run: argparse.ArgumentParser) -> None:
    count = _integer(1, MAX_THREADS)
    run.add_argument(
        "-o", "--output", type=Path, help="the result; default JOB with the ending .h5"
    )
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument("--overwrite", action="store_true", help="replace what OUTPUT holds")
    earlier.add_argument(
        "--extend",
        action="store_true",
        help="build on what OUTPUT holds, after raising bond_dim or steps or adding spectra",
    )
    run.add_argument("--start", type=Path, metavar="FILE", help="build on the result in FILE")
    run.add_argument("--threads", type=count, metavar="N", help="threads on this machine, in all")
    run.add_argument("--workers", type=count, metavar="N", help="spread tasks over N processes")
    run.add_argument("--dask", action="store_true", help="use a local Dask cluster for that")
    run.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    talk = run.add_mutually_exclusive_group()
    talk.add_argument("-q", "--quiet", action="store_true", help="log warnings and errors only")
    talk.add_argument("-v", "--verbose", action="store_true", help="log every sweep and step")


def _curve_options(command: argparse.ArgumentParser, without_sigma: str) -> None:
    add = command.add_argument
    add("--sigma", type=_real, help=f"the width of the broadening; {without_sigma}")
    add("--depth", type=_integer(0, MAX_POINTS), help="exact levels of the fraction; default 0")
    add("--kernel", choices=KERNELS, type=str.lower, help="default gaussian")
    add("--omega", type=_real, nargs=2, metavar=("MIN", "MAX"), help="default: around the poles")
    add(
        "--points",
        type=_integer(2, MAX_POINTS),
        metavar="N",
        help="frequencies; default 1001, or as needed",
    )
    add("--self-energy", action="store_true", help="that of each Green's function")
    add("--band", action="store_true", help="add the estimated error of each curve")
    add("--label", help="only the section with this label")
    add(
        "--k",
        action="append",
        type=lambda text: [_real(part) for part in text.split(",")],
        help="a momentum to take from each matrix, such as pi,pi/2; default its diagonal",
    )


def _real(text: str) -> float:
    try:
        return real_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _integer(minimum: int, maximum: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            return _checks.integer("it", int(text), minimum, maximum)
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"must be a whole number from {minimum} to {maximum}"
            ) from None

    return convert
