"""The ``optfir`` command. It imports the library only once the arguments are good."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import optfir as of

if TYPE_CHECKING:
    from optfir.cascade import Cascade
    from optfir.design import Design
    from optfir.io.readers.taps.stored import StoredTaps
    from optfir.problem import Problem
    from optfir.report.rows import Report

MET, MISSED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
FORMATS = ("csv", "npy", "mat", "wav", "c", "cmsis", "coe", "intel", "gnuradio", "json")
READING_OPTIONS = ("array", "columns", "row", "decimal", "radix", "word_bits")  # those of read_taps
RESAMPLING_OPTIONS = ("input_rate", "output_rate", "passband", "attenuation_db", "ripple_db", "allow_aliasing")
RATE_TOLERANCE = 5e-4  # a rate from rounded times may be this far off


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="optfir",
        description="Optimal FIR filter design from TOML problem files.",
        epilog="Exit status: 0 when the specification is met, 1 when it is missed or infeasible, 2 on bad input.",
    )
    parser.add_argument("--version", action="version", version=f"optfir {of.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, action: Any, summary: str, reads: bool = True, writes: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action, file=None)
        if reads:
            sub.add_argument("file", metavar="FILE", help="the problem, in TOML")
        sub.add_argument("--json", action="store_true", help="print JSON in place of the table")
        if writes:
            sub.add_argument(
                "-o", "--output", metavar="TAPS", help="where to write the taps; the suffix picks the format"
            )
            sub.add_argument("--format", choices=FORMATS, help="the format of TAPS")
            sub.add_argument("--bits", type=_bits, help="find the best integer taps of this word length, or 'minimum'")
            sub.add_argument(
                "--fraction-bits", type=int, metavar="N", help="bits after the point (default: BITS - 1, or by stage)"
            )
            sub.add_argument("--plot", metavar="FILE", help="draw the design to a .png, .svg or .pdf file")
            sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the design, and again for --bits")
        return sub

    solve = command("solve", _solve, "design a filter, print its report and write its taps", writes=True)
    solve.add_argument("--parity", choices=("odd", "even"), help='of the length, with numtaps = "minimum"')
    for change, way in (("decimation", "down"), ("interpolation", "up")):
        summary = f"design a chain of stages that takes the rate {way} by N; with 1, a narrow filter at one rate"
        solve.add_argument(f"--{change}", type=int, metavar="N", help=summary)
    solve.add_argument("--solver", help="a cvxpy solver's name (default: the fastest step that fits)")
    resampler = command("resampler", _resampler, "design a chain that changes the rate", reads=False, writes=True)
    resampler.add_argument("input_rate", type=float, metavar="INPUT_RATE")
    resampler.add_argument("output_rate", type=float, metavar="OUTPUT_RATE")
    resampler.add_argument("passband", type=float, metavar="PASSBAND", help="its edge, in the rates' units")
    resampler.add_argument(
        "--attenuation-db", type=float, metavar="DB", help="of a tone's images and aliases together (default: 100)"
    )
    resampler.add_argument("--ripple-db", type=float, metavar="DB", help="peak to peak (default: 0.01)")
    resampler.add_argument(
        "--allow-aliasing", action="store_true", help="of tones above the passband, where they land above it"
    )
    check = command("check", _check, "judge taps made elsewhere against a problem")
    check.add_argument(
        "taps", metavar="TAPS", help="a table of numbers, an array in code, or any file that solve writes"
    )
    check.add_argument("--array", metavar="NAME", help="the array or variable to read")
    check.add_argument("--columns", type=_columns, metavar="C", help="a heading or number from 0; RE,IM for a pair")
    check.add_argument("--row", type=_number_or_name, metavar="N", help="the row of a matrix, from 0, or 'all'")
    check.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    check.add_argument("--radix", type=int, choices=(2, 10, 16), help="of bare digits")
    check.add_argument("--word-bits", type=int, metavar="N", help="the width of two's complement words")
    check.add_argument("--fraction-bits", type=int, metavar="N", help="the taps are integers over 2^N")
    command("compare", _compare, "tabulate the optimal, window and IIR designs for a problem")
    return parser


def _bits(text: str) -> int | str:
    if text != "minimum" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor 'minimum'")
    return text if text == "minimum" else int(text)


def _number_or_name(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.strip()


def _columns(text: str) -> list[int | str]:
    return [_number_or_name(entry) for entry in re.split(r",(?![^(\[]*[)\]])", text)]


def main(argv: list[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        return int(arguments.action(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return MISSED
    except KeyboardInterrupt:
        return _fail(arguments, INTERRUPTED, "interrupted", "stopped by Ctrl-C")
    except OSError as error:
        return _fail(arguments, BAD_INPUT, "bad input", f"{error.filename}: {error.strerror}; check the path.")
    except of.SpecificationError as error:
        return _fail(arguments, BAD_INPUT, "bad input", str(error))
    except of.InfeasibleError as error:
        return _fail(arguments, MISSED, "infeasible", str(error))
    except of.SolverError as error:
        if error.design and not arguments.json:
            print(error.design)
        return _fail(arguments, MISSED, "solver failed", str(error).replace("this error's `design`", "shown above"))
    except Exception as error:
        return _fail(arguments, MISSED, "internal error", f"{type(error).__name__}: {error}")


def _fail(arguments: argparse.Namespace, status: int, kind: str, message: str) -> int:
    print(f"optfir: {kind}: {message}", file=sys.stderr)
    if arguments.json:
        _print_json({"ok": False, "error": kind, "message": message})
    return status


def _print_json(data: Any) -> None:
    from optfir.io.design_file import strict

    print(json.dumps(strict(data, lambda number: None), indent=1))


def _solve(arguments: argparse.Namespace) -> int:
    from optfir.io import files
    from optfir.support.notices import silenced

    problem, factors, limit = of.read_problem(arguments.file), _factors(arguments), _limit(arguments)
    needs = [(arguments.parity and problem.numtaps, '--parity needs numtaps = "minimum" in the problem file.')]
    needs += [
        (factors and getattr(arguments, key) is not None, f"--{key} is for a single filter; leave it out.")
        for key in ("parity", "solver")
    ]
    _check_options(arguments, needs)
    design: Any
    with files.naming(arguments.file), silenced(bars=False):
        if factors:
            design = of.multistage(problem, **factors, **limit)
        elif problem.numtaps:
            design = _optimum(problem, arguments.solver, limit)
        else:
            design = of.minimum_order(problem, parity=arguments.parity, solver=arguments.solver, **limit)
        design = _in_bits(design, arguments)
    return _deliver(design, arguments)


def _optimum(problem: Problem, solver: str | None, limit: dict[str, Any]) -> Design:
    from optfir.errors import NotConvexError

    try:
        return problem.solve(solver=solver, **limit)
    except NotConvexError as error:
        if solver:
            raise of.SpecificationError(f"{error} Leave out --solver, and the problem is refined.") from None
    return of.refine(problem, **limit)


def _resampler(arguments: argparse.Namespace) -> int:
    from optfir.support.notices import silenced

    _check_options(arguments, [])
    given = {key: value for key in RESAMPLING_OPTIONS if (value := getattr(arguments, key)) is not None}
    with silenced(bars=False):
        chain = _in_bits(of.resampler(**given, **_limit(arguments)), arguments)
    return _deliver(chain, arguments)


def _limit(arguments: argparse.Namespace) -> dict[str, Any]:
    return {} if arguments.time_limit is None else {"time_limit": arguments.time_limit}


def _in_bits(design: Any, arguments: argparse.Namespace) -> Any:
    if arguments.bits == "minimum":
        return of.minimum_bits(design, **_limit(arguments))
    if arguments.bits is not None:
        return of.quantize(design, arguments.bits, fraction_bits=arguments.fraction_bits, **_limit(arguments))
    return design


def _deliver(design: Design | Cascade, arguments: argparse.Namespace) -> int:
    """Write what the options ask for, and print the report."""
    from optfir.io import files

    if arguments.output:
        of.export(design, arguments.output, arguments.format)
    if arguments.plot:
        files.write_atomically(arguments.plot, _picture(design, Path(arguments.plot).suffix[1:]))
    if arguments.json:
        facts = _cascade_facts(design) if isinstance(design, of.Cascade) else _design_facts(design)
        _print_json(asdict(design.report) | facts)
    else:
        print(design)
    return MET if design.ok else MISSED


def _factors(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments that ask for a cascade."""
    return {key: value for key in ("decimation", "interpolation") if (value := getattr(arguments, key)) is not None}


def _design_facts(design: Design) -> dict[str, Any]:
    from optfir.io import schema

    records = {key: asdict(value) for key in ("trace", "fixed_point") if (value := getattr(design, key))}
    return {"numtaps": design.numtaps, "taps": schema.Writer(design.fs).data(design.taps)} | records


def _cascade_facts(cascade: Cascade) -> dict[str, Any]:
    from optfir.io.design_file import cascade_data

    facts = {
        key: value
        for key, value in cascade_data(cascade).items()
        if key not in ("format", "version", "problem", "report")
    }
    for data, stage in zip(facts["stages"], cascade.stages, strict=True):
        data |= {"up": stage.up, "down": stage.down}
    return facts | {"cost": cascade.cost, "delay": cascade.delay}


def _check_options(arguments: argparse.Namespace, needs: list[tuple[Any, str]]) -> None:
    """Refuse a bad option now, and not after a long solve. `needs` are the command's own (fault, message) pairs."""
    from optfir.io.exports import format_of

    needs = [
        *needs,
        (arguments.format and not arguments.output, "--format needs -o TAPS."),
        (
            arguments.fraction_bits is not None and not isinstance(arguments.bits, int),
            "--fraction-bits needs --bits N.",
        ),
        (
            arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"),
            "--plot needs a .png, .svg or .pdf file.",
        ),
    ]
    paths = [Path(path).resolve() for path in (arguments.file, arguments.output, arguments.plot) if path]
    needs.append(
        (len(set(paths)) < len(paths), "one file is named twice, and would be overwritten; rename the output.")
    )
    needs += [(not path.parent.is_dir(), f"the folder {path.parent} does not exist; make it.") for path in paths]
    for wrong, message in needs:
        if wrong:
            raise of.SpecificationError(message)
    if arguments.output:
        format_of(arguments.output, arguments.format)


def _picture(design: Design | Cascade, format: str) -> bytes:
    import matplotlib

    matplotlib.use("agg")
    design.plot().savefig(buffer := io.BytesIO(), format=format.lower(), dpi=120)
    return buffer.getvalue()


def _check(arguments: argparse.Namespace) -> int:
    problem, stored = of.read_problem(arguments.file), _read_taps(arguments)
    numbers = stored.numbers
    scale = stored.fraction_bits if arguments.fraction_bits is None else arguments.fraction_bits
    if abs(scale or 0) > 999:
        raise of.SpecificationError(f"--fraction-bits is {scale}; give the number of bits after the point.")
    report: Report = problem.check(numbers * 2.0 ** -(scale or 0))
    if scale is None and (numbers == numbers.round()).all() and abs(numbers).max() > 1:
        reports = [
            problem.check(numbers * 2.0**-bits) for bits in range(1, min(int(abs(numbers).sum()).bit_length() + 8, 64))
        ]
        bits, report = min(enumerate([report, *reports]), key=lambda pair: (not pair[1].ok, pair[1].objective))
        note = f"The taps are integers of no stated scale. They fit best over 2^{bits}; --fraction-bits sets it."
        report = replace(report, notes=(*report.notes, note))
    doubts = [*map(_with_flags, stored.warnings), *_rate_warnings(stored.fs, problem)]
    report, read = replace(report, warnings=(*doubts, *report.warnings)), replace(stored, fraction_bits=scale)
    if arguments.json:
        _print_json(asdict(report) | {"numtaps": numbers.size, "read": str(read)})
    else:
        print(f"Read {read}.\n{report}")
    return MET if report.ok else MISSED


def _read_taps(arguments: argparse.Namespace) -> StoredTaps:
    from optfir.support.notices import silenced

    try:
        with silenced():
            return of.read_taps(arguments.taps, **{key: getattr(arguments, key) for key in READING_OPTIONS})
    except of.SpecificationError as error:
        raise of.SpecificationError(_with_flags(str(error))) from None


def _with_flags(message: str) -> str:
    """A message of `read_taps`, with its arguments spelt as this command's options."""
    message = re.sub(r"\bcolumns=\((\d+), (\d+)\)", r"columns=\1,\2", message)
    return re.sub(rf"(?<= )({'|'.join(READING_OPTIONS)})=", lambda key: f"--{key[1].replace('_', '-')}=", message)


def _rate_warnings(stated: float | None, problem: Problem) -> list[str]:
    """A warning if the file states another rate than the taps run at. Rates of 1 and 2 are normalised, and fit any."""
    rate = problem.fs / problem._decimation
    if not stated or {stated, problem.fs} & {1, 2} or abs(stated / rate - 1) <= RATE_TOLERANCE:
        return []
    return [
        f"The file's sampling rate is {stated:.7g} Hz, but the problem's is {rate:.10g} Hz. The taps were judged at "
        f"{rate:.10g} Hz; at their own rate, every frequency is {stated / rate:.4g} times as high."
    ]


def _compare(arguments: argparse.Namespace) -> int:
    table = of.compare(of.read_problem(arguments.file))
    if arguments.json:
        _print_json(list(table))
    else:
        print(table)
    return MET if any(record["ok"] for record in table) else MISSED
