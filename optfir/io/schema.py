"""A problem as plain data, with the API's names one to one. Problem files and saved designs share it."""

import dataclasses
import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.response_file import read_response
from optfir.problem import Problem
from optfir.structures.basis import Structure
from optfir.structures.expressions import Expression, Factors, Filter, Fixed
from optfir.structures.free_phase import FreePhase
from optfir.structures.linear_phase import LinearPhase
from optfir.structures.minimum_phase import MinimumPhase
from optfir.structures.prefilter import Prefilter
from optfir.support import values
from optfir.terms.band_constraints import GroupDelay, Mask, Monotone, PassbandRipple, StopbandBound, TransitionBound
from optfir.terms.bands import Band, Points
from optfir.terms.base import Constraint, Limit, Objective, On, Sum, Term
from optfir.terms.custom import Custom, OnBand
from optfir.terms.measured import MeasuredResponse
from optfir.terms.objectives import PeakError, SquaredError
from optfir.terms.point_constraints import DerivativeZero, Gain, Null
from optfir.terms.quantifiers import ForAll, Worst, expressions_in
from optfir.terms.tap_constraints import LinearConstraint, Nyquist, RootNyquist, StepResponse


@dataclass(frozen=True)
class MissingFunction:
    """Stands for a Python function that a saved design recorded by name."""

    __name__: str

    def __call__(self, *arguments: Any) -> NoReturn:
        raise SpecificationError(
            f"the function {self.__name__} was saved by name only; put it back with problem.replace(...)."
        )


@dataclass(frozen=True, eq=False, repr=False)
class MissingTerm(Constraint, Objective):
    """Stands for a term of a user's own class that a saved design recorded by its label."""

    text: str
    expressions: tuple[Expression, ...] = ()  # those that it spoke of

    def conditions(self, basis: Any) -> NoReturn:
        raise SpecificationError("it was saved by name only; put it back with problem.replace(...).")

    value = conditions

    def label(self, fs: float) -> str:
        return self.text


@dataclass(frozen=True)
class MissingTerms:
    """Stands for the function of a `ForAll`."""

    expressions: tuple[Expression, ...]
    __name__: str

    def __call__(self, p: float) -> MissingTerm:
        return MissingTerm(self.__name__, self.expressions)


def _by_name(*classes: type) -> dict[str, Any]:
    return {cls.__name__: cls for cls in classes}


STRUCTURES = _by_name(LinearPhase, FreePhase, MinimumPhase)
TERMS = _by_name(PeakError, SquaredError, Sum, PassbandRipple, StopbandBound, Mask, Monotone, Gain, Null)
TERMS |= _by_name(DerivativeZero, StepResponse, LinearConstraint, Nyquist, RootNyquist, TransitionBound)
CODE_TERMS = _by_name(Custom, OnBand, MissingTerm)  # only a saved design names these
FIRST_TERMS = {*TERMS, *CODE_TERMS}  # version 1 has these, and none of the fields below
LATER_FIELDS = [(LinearPhase, "complex_taps"), (StopbandBound, "db_per_octave"), (MissingTerm, "expressions")]
LATER_FIELDS += [(RootNyquist, "interference")]
TERMS |= _by_name(GroupDelay)
CODE_TERMS |= _by_name(On, Worst, ForAll)
READING_KEYS = ("magnitude", "columns", "decimal", "frequency_unit", "phase_unit")  # those of read_response
TAPS_KEYS = ("array", "columns", "row", "decimal", "radix", "word_bits")  # those of read_taps
CIC_KEYS = ("decimation", "stages")
FILE_KEYS = ("file", *READING_KEYS, "normalize_at", "invert", "max_boost_db", "phase")


class Writer:
    """Makes data of a problem, or of any part of one: dicts, lists, numbers and text.

    An expression refers to each `Filter` and `Fixed` by its place in `leaves`. `version` is the earliest of the saved
    formats that has all that was written.
    """

    def __init__(self, fs: float, filters: Iterable[Filter] = ()) -> None:
        self._fs, self.leaves = fs, {one: place for place, one in enumerate(list[Any](filters))}
        self.version = 2 if self.leaves else 1

    def data(self, item: Any) -> Any:
        """One item's."""
        if isinstance(item, np.ndarray | complex) and np.iscomplexobj(item):
            return {"real": self.data(item.real), "imag": self.data(item.imag)}
        if isinstance(item, np.ndarray):
            return item.tolist()
        if isinstance(item, tuple):
            return [self.data(entry) for entry in item]
        if isinstance(item, Expression):
            return [self._product(*pair) for pair in item._products.items()]
        if isinstance(item, Term):
            return self._term(item)
        if isinstance(item, Structure):
            return {"kind": type(item).__name__} | self._fields(item)
        if isinstance(item, Prefilter | Problem | Band | Points | MeasuredResponse):
            return self._fields(item)
        return {"function": values.function_name(item)} if callable(item) else item

    def _term(self, term: Term) -> dict[str, Any]:
        if isinstance(term, Limit):
            whole = Sum(((1.0, term.objective),), name=term.name) if term.name else term.objective
            return self._term(whole) | {"limit": term.limit}
        if isinstance(term, Sum):
            parts = [self._term(part) | {"factor": factor} for factor, part in term.parts]
            return {"term": "Sum", "parts": parts} | ({"name": str(term.name)} if term.name else {})
        if type(term) not in (TERMS | CODE_TERMS).values():
            return self._term(MissingTerm(term.label(self._fs), _expressions(term)))
        if (kind := type(term).__name__) not in FIRST_TERMS:
            self.version = 2
        if isinstance(term, On):
            return {"term": kind, "inner": self._term(term.term), "expressions": self.data(term.expressions)}
        fields = {"term": kind} | self._fields(term)
        if isinstance(term, ForAll):
            fields |= {"function": term._function_name, "expressions": self.data(_expressions(term))}
        return fields

    def _fields(self, item: Any) -> dict[str, Any]:
        fields = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        for key in (key for cls, key in LATER_FIELDS if isinstance(item, cls)):
            if fields[key]:
                self.version = 2
            else:
                del fields[key]
        return {key: str(v) if key == "name" else self.data(v) for key, v in fields.items() if v is not None}

    def _product(self, factors: Factors, coefficient: complex) -> dict[str, Any]:
        places = [{"filter": self.leaves.setdefault(one, len(self.leaves)), "stretch": by} for one, by in factors]
        return {"coefficient": self.data(coefficient), "factors": places}

    def leaf(self, one: Filter | Fixed) -> dict[str, Any]:
        """One of the `leaves`."""
        if isinstance(one, Fixed):
            known = one._taps if one._function is None else one._function
            return {"kind": "Fixed", "taps": self.data(known), "delay": one.delay}
        fields = {"name": one.name, "numtaps": one.numtaps, "structure": self.data(one.structure)}
        return {"kind": "Filter", "identity": list(one._identity)} | {k: v for k, v in fields.items() if v is not None}


def _expressions(term: Term) -> tuple[Expression, ...]:
    """Enough of a term's expressions to show the problem's filters, and how they are used."""
    kinds = {(frozenset(one._filters()), one._is_filter, one._has_constant): one for one in expressions_in(term)}
    return tuple(kinds.values())


class Reader:
    """Builds a problem from data. `folder` holds the files that it names; None for a saved design.

    `line_of` finds the line on which a key stands, for messages. `read_taps` reads a file of taps.
    """

    def __init__(
        self,
        folder: Path | None,
        line_of: Callable[[str], int | None] = lambda key: None,
        read_taps: Callable[..., Any] | None = None,
    ) -> None:
        self._folder, self._line_of, self._read_taps = folder, line_of, read_taps
        self._fs = 2.0  # the problem's, for files of normalised frequencies
        self._terms = TERMS if folder else TERMS | CODE_TERMS
        self._leaves: dict[int, Filter | Fixed] = {}

    def problem(self, data: Any, leaves: Iterable[Any] = ()) -> Problem:
        """The problem. A saved design's expressions refer to `leaves`."""
        self._leaves = {place: self._leaf(one, f"filters #{place + 1}") for place, one in enumerate(leaves)}
        fields = self._fields(data, "the top level", Problem)
        self._fs = values.positive(fields.get("fs", self._fs), "fs")
        if fields.get("numtaps") == "minimum":
            del fields["numtaps"]
        elif isinstance(fields.get("numtaps"), str):
            raise SpecificationError(f'numtaps is {fields["numtaps"]!r}; give a whole number, or "minimum".')
        if "structure" in fields:
            fields["structure"] = self._structure(fields["structure"])
        if "prefilter" in fields:
            fields["prefilter"] = self._prefilter(fields["prefilter"])
        if "minimize" in fields:
            given = fields["minimize"]
            whole = self._term({"term": "Sum", "parts": given} if isinstance(given, list) else given, "minimize")
            if not isinstance(whole, Objective):
                raise SpecificationError("minimize: give PeakError or SquaredError; constraints go in subject_to.")
            fields["minimize"] = whole
        if "subject_to" in fields:
            fields["subject_to"] = [self._term(*entry) for entry in self._listed(fields["subject_to"], "subject_to")]
        return Problem(**fields)

    def _structure(self, data: Any) -> Structure:
        cls, rest = self._tagged({"kind": data} if isinstance(data, str) else data, "structure", "kind", STRUCTURES)
        return self._build("structure", cls, **self._fields(rest, "structure", cls))

    def _leaf(self, data: Any, where: str) -> Filter | Fixed:
        cls, fields = self._tagged(data, where, "kind", _by_name(Filter, Fixed))
        if cls is Fixed:
            return self._build(where, Fixed, self._value(fields["taps"], where), fields["delay"])
        structure = self._structure(fields["structure"]) if "structure" in fields else None
        one = self._build(where, Filter, fields.get("numtaps"), structure, fields.get("name"))
        number, unique = fields["identity"]
        one._identity = values.whole(number, f"{where}: identity", least=1), str(unique)
        return one

    def _expression(self, data: Any, where: str) -> Expression:
        products: dict[Factors, complex] = {}
        for product in data:
            factors = [self._leaves[one["filter"]].stretched(one["stretch"]) for one in product["factors"]]
            coefficient = values.number(given := self._value(product["coefficient"], where), f"{where}: coefficient")
            key = tuple(pair for one in factors for pairs in one._products for pair in pairs)
            products[key] = complex(coefficient) if isinstance(given, complex) else coefficient
        return next((one for one in self._leaves.values() if one._products == products), Expression(products))

    def _holder(self, cls: Any, data: dict[str, Any], where: str) -> Any:
        """A term that holds others, or expressions."""
        expressions = tuple(self._expression(one, where) for one in data.get("expressions", ()))
        if cls is On:
            return self._build(where, On, self._term(data["inner"], f"{where} #1"), expressions)
        if cls is MissingTerm:
            return MissingTerm(str(data["text"]), expressions)
        if cls is Worst:
            choices = [self._term(*entry) for entry in self._listed(data["objectives"], where)]
            return self._build(where, Worst, choices, name=data.get("name"))
        function = MissingTerms(expressions, str(data["function"]))
        return self._build(where, ForAll, data["lo"], data["hi"], function, name=data.get("name"))

    def _prefilter(self, data: Any) -> Prefilter:
        self._check_keys(data, "prefilter", ("taps", "decimation", "cic"))
        if "cic" in data:
            if len(data) > 1:
                raise SpecificationError("prefilter: give cic = { decimation = ..., stages = ... } alone, or taps.")
            self._check_keys(data["cic"], "prefilter, cic", CIC_KEYS, required=CIC_KEYS)
            return self._build("prefilter", Prefilter.cic, **data["cic"])
        fields, where = self._fields(data, "prefilter", Prefilter), "prefilter, taps"
        if isinstance(taps := fields["taps"], dict) and not {"real", "imag"} & set(taps):
            self._check_keys(taps, where, ("file", *TAPS_KEYS), required=["file"])
            fields["taps"] = self._read(taps, where, self._read_taps, TAPS_KEYS)
        else:
            fields["taps"] = self._value(taps, where)
        return self._build("prefilter", Prefilter, **fields)

    def _term(self, data: Any, where: str) -> Any:
        if self._folder and isinstance(data, dict) and data.get("term") in ("Custom", "OnBand", "ForAll"):
            raise SpecificationError(
                f"{where}: {data['term']} needs Python, which a file never runs; use read_problem(path).add(...)."
            )
        cls, fields = self._tagged(data, where, "term", self._terms)
        extras = ("factor", "limit") if issubclass(cls, Objective) else ()
        factor, limit = (fields.pop(key, None) for key in extras) if extras else (None, None)
        if cls in (On, Worst, ForAll, MissingTerm):
            term = self._holder(cls, fields, where)
        else:
            term = self._stated(cls, self._fields(fields, where, cls, extras), where)
        term = term if factor is None else self._build(where, Sum, ((factor, term),))
        if limit is None:
            if where.startswith("subject_to") and where.count("#") == 1 and not isinstance(term, Constraint):
                raise SpecificationError(f"{where}: as a constraint, {cls.__name__} needs limit = a number.")
            return term
        if isinstance(term, Sum) and term.name and len(term.parts) == 1 and term.parts[0][0] == 1:
            return self._build(where, Limit, term.parts[0][1], limit, name=term.name)
        return self._build(where, Limit, term, limit)

    def _stated(self, cls: Any, fields: dict[str, Any], where: str) -> Any:
        """A term whose keys are its arguments."""
        bands = [self._band(*entry) for entry in self._listed(fields.pop("bands", []), f"{where}, bands")]
        if cls is Sum:
            parts = [self._term(*entry) for entry in self._listed(fields["parts"], where)]
            if not parts or not all(isinstance(part, Objective) for part in parts):
                raise SpecificationError(f"{where}: a sum takes one or more of PeakError and SquaredError.")
            fields["parts"] = tuple(
                pair
                for part in parts
                for pair in (part.parts if isinstance(part, Sum) and not part.name else [(1.0, part)])
            )
        else:
            fields = {key: self._value(value, f"{where}, {key}") for key, value in fields.items()}
        return self._build(where, cls, *bands, **fields)

    def _band(self, data: Any, where: str) -> Band | Points:
        if isinstance(data, dict) and "file" in data:
            self._check_keys(data, where, (*FILE_KEYS, "lo", "hi", "weight"))
            response = self._response({key: data[key] for key in FILE_KEYS if key in data}, where)
            weight = self._value(data.get("weight", 1.0), f"{where}, weight", real=True)
            return self._build(where, response.points, data.get("lo"), data.get("hi"), weight)
        cls = Points if isinstance(data, dict) and "frequencies" in data else Band
        fields = self._fields(data, where, cls)
        return self._build(where, cls, **{k: self._value(v, f"{where}, {k}", k == "weight") for k, v in fields.items()})

    def _value(self, data: Any, where: str, real: bool = False) -> Any:
        """A field: as it stands, unless a table makes it complex, measured or a function."""
        if isinstance(data, list) and any(isinstance(entry, dict) for entry in data):
            return [self._value(entry, where) for entry in data]
        if not isinstance(data, dict):
            return data
        if "function" in data and not self._folder:
            return MissingFunction(str(data["function"]))
        if "frequencies" in data:
            return self._build(where, MeasuredResponse, **self._fields(data, where, MeasuredResponse))
        if "real" in data or "imag" in data:
            self._check_keys(data, where, ("real", "imag"))
            return complex_of(data, where)[()]
        self._check_keys(data, where, FILE_KEYS, required=["file"])
        response = self._response(data, where)
        return response.without_phase() if real else response

    def _read(self, data: dict[str, Any], where: str, read: Any, keys: Iterable[str], **fixed: Any) -> Any:
        """What `read` makes of the file that a table names, given those of `keys` that it has."""
        if not self._folder or not isinstance(data["file"], str):
            raise SpecificationError(f"{where}: file must be the name of a file, in a problem file.")
        options = {key: data[key] for key in keys if key in data} | fixed
        try:
            return self._build(where, read, self._folder / data["file"], **options)
        except OSError as error:
            raise SpecificationError(
                f"{where}: cannot read {error.filename}: {error.strerror}. Names are relative to the problem file."
            ) from None

    def _response(self, data: dict[str, Any], where: str) -> MeasuredResponse:
        response = self._read(data, where, read_response, READING_KEYS, fs=self._fs)
        if "normalize_at" in data:
            response = self._build(where, response.normalized, data["normalize_at"])
        if values.flag(data.get("invert", False), f"{where}: invert") != ("max_boost_db" in data):
            raise SpecificationError(f"{where}: give invert = true and max_boost_db together, or neither.")
        if "max_boost_db" in data:
            response = self._build(where, response.inverted, data["max_boost_db"])
        return response if values.flag(data.get("phase", True), f"{where}: phase") else response.without_phase()

    def _tagged(self, data: Any, where: str, tag: str, classes: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The class that a table names under `tag`, and its other keys."""
        if not isinstance(data, dict) or tag not in data:
            near = (
                difflib.get_close_matches(tag, [str(key).lower() for key in data], 1) if isinstance(data, dict) else []
            )
            hint = f" Did you mean {tag!r} for {near[0]!r}?" if near else ""
            raise SpecificationError(f"{where}: give a table with {tag} = one of {', '.join(classes)}.{hint}")
        if not isinstance(data[tag], str) or data[tag] not in classes:
            raise self._unknown(where, tag, str(data[tag]), classes)
        return classes[data[tag]], {key: value for key, value in data.items() if key != tag}

    def _fields(self, data: Any, where: str, cls: Any, extras: Iterable[str] = ()) -> dict[str, Any]:
        fields = dataclasses.fields(cls)
        required = [field.name for field in fields if field.default is dataclasses.MISSING]
        self._check_keys(data, where, [*(field.name for field in fields), *extras], required)
        if not isinstance(data.get("name", ""), str):
            raise SpecificationError(f"{where}: name is {data['name']!r}; give text, in quotes.")
        return dict(data)

    def _check_keys(self, data: Any, where: str, known: Iterable[str], required: Iterable[str] = ()) -> None:
        if not isinstance(data, dict):
            raise SpecificationError(f"{where}: it is {data!r}; give a table such as {{ key = value }}.")
        for key in data:
            if key not in known:
                raise self._unknown(where, "key", key, known)
        for key in required:
            if key not in data:
                raise SpecificationError(f"{where}: the key {key!r} is missing; add it.")

    def _unknown(self, where: str, kind: str, word: str, known: Iterable[str]) -> SpecificationError:
        spellings = {option.lower(): option for option in known}
        near = difflib.get_close_matches(word.lower(), spellings, 1, cutoff=0.5)
        hint = f"Did you mean {spellings[near[0]]!r}? " if near else ""
        if kind == "key" and word in ("fs", "numtaps", "structure", "prefilter"):
            hint = "Put it at the top of the file, above the first [table]. "
        line = f"line {number}, " if (number := self._line_of(word)) else ""
        return SpecificationError(f"{line}{where}: unknown {kind} {word!r}. {hint}It takes: {', '.join(known)}.")

    @staticmethod
    def _listed(data: Any, where: str) -> list[tuple[Any, str]]:
        entries = data if isinstance(data, list) else [data]
        return [(entry, f"{where} #{number}") for number, entry in enumerate(entries, 1)]

    @staticmethod
    def _build(where: str, make: Callable[..., Any], /, *arguments: Any, **fields: Any) -> Any:
        try:
            return make(*arguments, **fields)
        except SpecificationError as error:
            raise SpecificationError(f"{where}: {error}") from None


def complex_of(data: dict[str, Any], where: str) -> values.Array:
    """Complex numbers from their ``real`` and ``imag`` parts, bit for bit."""
    real, imag = (values.array(data.get(part, 0.0), f"{where}: {part}") for part in ("real", "imag"))
    if real.ndim and imag.ndim and real.shape != imag.shape:
        raise SpecificationError(f"{where}: real and imag differ in length; give one of each per value.")
    result = np.empty(np.broadcast_shapes(real.shape, imag.shape), complex)
    result.real, result.imag = real, imag
    return result
