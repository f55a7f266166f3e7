"""What a column's heading, or an array's name, says that it holds. Taps and responses share this one vocabulary."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.support import values

UNKNOWN_UNIT = "?"  # a unit is stated, and not understood
HERTZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12, "rad/s": 1 / (2 * np.pi)}
CYCLES_PER_SAMPLE = {"nyquist": 0.5, "cycles/sample": 1.0, "rad/sample": 1 / (2 * np.pi)}
RADIANS = {"deg": np.pi / 180, "rad": 1.0, "pi": np.pi, "cycles": 2 * np.pi}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Role(Enum):
    """What a column or an array holds."""

    FREQUENCY = auto()
    MAGNITUDE = auto()
    LOSS = auto()  # a magnitude's reciprocal
    PHASE = auto()
    REAL = auto()
    IMAGINARY = auto()
    CHANNEL = auto()  # left, right and so on: one of several responses or filters
    TAPS = auto()
    INTEGERS = auto()  # taps in fixed point
    FEEDBACK = auto()  # an IIR filter's denominator or sections
    INDEX = auto()
    TIME = auto()
    ASIDE = auto()  # known to be neither taps nor a response, such as distortion or a state buffer
    REMARK = auto()  # text
    UNKNOWN = auto()


@dataclass(frozen=True)
class Heading:
    """A heading as written, and its meaning. `is_named` is false if only a unit gives the role."""

    title: str
    role: Role = Role.UNKNOWN
    unit: str | None = None
    is_named: bool = False


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])")


_NAMES = {
    role: _any_of(words)
    for role, words in {
        Role.FEEDBACK: r"den|denom\w*|sos|biquads?|iir|feedback|poles?",
        Role.ASIDE: r"thd\w*|distortion|harmonics?|noise|snr|coherence|delay|gd|std|stdev|sigma|uncertainty|temp\w*|"
        r"wavelength|period|v?swr|step|state|buf|buffer|history|test|bands|edges|weights|desired",
        Role.LOSS: r"att|atten\w*|att?[eé\ufffd]nua\w*|loss|il|rejection|suppression|isolation|"
        r"\w*d(?:ä|ae|a|\ufffd)mpfung|affaiblissement|demping|затухание|ослабление|衰减|減衰",
        Role.PHASE: r"phases?|phi|pha|ph|phs|angle|ang|arg|argument|fase|faza|winkel|фаза|相位|位相|φ|∠",
        Role.IMAGINARY: r"im|imag|imagin\w*|quadrature|q(?! ?\d)",
        Role.REAL: r"re|real|realteil|r[eé]elle|inphase",
        Role.MAGNITUDE: r"mag\w*|amp|ampl\w*|gain|level|response|raw|abs|modul\w*|spl|power|pegel|betrag|niveau",
        Role.FREQUENCY: r"fr[eé\ufffd][qck]\w*|frq|^f(?! [^\W\d]{4})|omega|ω|частота|频率|周波数",
        Role.TIME: r"time|^t(?! [^\W\d]{4})|seconds?|zeit|tiempo",
        Role.INDEX: r"index|idx|^(?:n|k|i|no|nr|row|lag|bin|number|unnamed 0)$|(?:tap|sample) (?:no|nr|number)",
        Role.INTEGERS: r"int|integers?|fixed|quanti[sz]ed|hex|hexadecimal|binary|q ?\d+",
        Role.TAPS: r"taps?|coef\w*|koeff\w*|h|hn|b|fir|filter|kernel|num|numerator|impulse|ir|values?|samples?|float",
        Role.REMARK: r"remarks?|comments?|notes?",
        Role.CHANNEL: r"left|right|l|r|ch|chan|channel|links|rechts",
    }.items()
}
_SIGNAL = _any_of(r"^[xy]$|input|output|signal|src|dst")
_DECIBELS = _any_of(r"db[a-z]{0,3}|spl|decibels?|дб|log ?mag")
_LINEAR = _any_of(r"lin|linear|v/v|w/w|ratio|lin ?mag")
_SQUARED = re.compile(r"\b(power|squared?|w/w)\b|(\||\^|\*\*) ?2\b")
_PI = _any_of("pi|π")
_ANGLES = {
    "deg": re.compile(r"\b(deg|degs|degrees?|degr[eé]s|grad|grados|град)\b|°(?! ?[cf]\b)|\( ?(o|\ufffd+) ?\)"),
    "rad": _any_of(r"rads?|radians?"),
    "cycles": _any_of("cycles|turns"),
}
_HERTZ = re.compile(
    r"(?:((?<![A-Za-z])|(?<=[Ff]req)|(?<=FREQ)|(?<=[Ff]requency)|(?<=\b[Ff])|(?=[KMGT]))([kmgtKMGT]))?[Hh][Zz](?![a-z])"
)
_SPELT = {
    "kilohertz": "kHz",
    "megahertz": "MHz",
    "gigahertz": "GHz",
    "hertz": "Hz",
    "кгц": "kHz",
    "мгц": "MHz",
    "гц": "Hz",
}
_STATED = re.compile(
    r"(?<![^\W\d_])(?<![\d.,^])\d[\d.,]*\s*(?:[kmg]?hz|deg\w*|°)", re.IGNORECASE
)  # "re 1 kHz" is no unit
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NO_UNIT = re.compile(r"-?|(un)?wrapped|[a-z]|[a-z] ?\d+|f|j? ?[wω]|left|right|v? ?(out|in)")  # in brackets


def meaning(title: str) -> Heading:
    """The role and the unit in a heading, such as "Phase (rad)", "FreqMHz" or "h_imag"."""
    words = _words(title)
    named = [role for role, pattern in _NAMES.items() if pattern.search(words)]
    role = named[0] if named else Role.UNKNOWN
    if role is Role.PHASE and re.search(r"\bin phase\b", words):
        role = Role.REAL
    if role in (Role.FEEDBACK, Role.ASIDE) and Role.FREQUENCY not in named:
        return Heading(title, role, unit_of(title, Role.MAGNITUDE), True)
    if _DECIBELS.search(words):  # a unit counts for more than a word
        role = role if role in (Role.LOSS, Role.ASIDE) else Role.MAGNITUDE
    elif _frequency_unit(_STATED.sub("", title)) not in (None, UNKNOWN_UNIT) and not re.search(r"/ ?\S?hz", words):
        role = Role.FREQUENCY if role is not Role.PHASE else role
    elif any(_ANGLES[unit].search(words) for unit in ("deg", "rad")) and role is not Role.FREQUENCY:
        role = Role.PHASE
    elif role in (Role.UNKNOWN, Role.CHANNEL, Role.TAPS) and (_LINEAR.search(words) or "|" in title):
        role = Role.MAGNITUDE
    elif role is Role.UNKNOWN and re.search(r"(^|[(\[] ?)[mun]?s(ec)?( ?[)\]])?$", words):
        role = Role.TIME
    if Role.FREQUENCY in named and re.search(r"/ ?\S?hz", words) and role is not Role.MAGNITUDE:
        role = Role.FREQUENCY  # "f / Hz"
    return Heading(title, role, unit_of(title, role), bool(named))


def unit_of(title: str, role: Role) -> str | None:
    """The unit that some text gives a column of this role: None if it gives none."""
    words = _words(title)
    if role is Role.FREQUENCY:
        return _frequency_unit(title)
    if role is Role.PHASE:
        return _phase_unit(words)
    if role is Role.TIME:
        unit = re.search(r"\b([mun]?)s(ec|econds)?\b", words.replace("μ", "u"))
        return unit and unit[1] + "s"
    if bool(_DECIBELS.search(words)) == bool(_LINEAR.search(words)):
        return None
    return "db" if _DECIBELS.search(words) else "power" if is_squared(title) else "linear"


def is_squared(title: str) -> bool:
    """Whether a heading speaks of power, or of a magnitude's square."""
    return bool(_SQUARED.search(_words(title)))


def is_denominator(name: str) -> bool:
    """Whether an array beside others is named as the a of (b, a) is, as in "a", "a_coeffs" or "den"."""
    return bool(re.fullmatch(r"(\w+ )*(a|den|denom\w*)( ?coef\w*)?|a \w+", _words(name)))


def is_signal(name: str) -> bool:
    """Whether an array beside others is named as a filter's input or output is."""
    return not _NAMES[Role.TAPS].search(words := _words(name)) and bool(_SIGNAL.search(words))


def stated_fraction_bits(text: str) -> int | None:
    """The bits after the point in a Q format's name, such as Q15, Q1.15 or q31_t."""
    found = re.search(r"(?<![^\W_])q(?:\d{1,2}\.(\d{1,2})|(7|15|23|31))(?!\.?\d)", text, re.IGNORECASE)
    return int(found[1] or found[2]) if found else None


def having(headings: Sequence[Heading], *roles: Role) -> list[int]:
    """The columns with any of these roles."""
    return [index for index, heading in enumerate(headings) if heading.role in roles]


def complex_pair(headings: Sequence[Heading]) -> list[int]:
    """The columns of the real and the imaginary part, if there is just one of each. "I" is real beside "Q"."""
    real, imaginary = having(headings, Role.REAL), having(headings, Role.IMAGINARY)
    if not real and len(imaginary) == 1:
        twin = re.sub(r"\bq\b", "i", _words(headings[imaginary[0]].title))
        real = [index for index, heading in enumerate(headings) if _words(heading.title) == twin][:1]
    return real + imaginary if len(real) == len(imaginary) == 1 and real != imaginary else []


def listed(headings: Sequence[Heading], most: int = 8) -> str:
    """Headings for a message."""
    titles = list(dict.fromkeys(heading.title[:40] for heading in headings))
    return ", ".join(map(repr, titles[:most])) + ", ..." * (len(titles) > most)


def chosen(columns: Any, headings: Sequence[Heading]) -> list[int]:
    """The columns that a user's `columns` argument names: by number from 0, or by heading."""
    indices: list[int] = []
    for entry in columns if isinstance(columns, Sequence | np.ndarray) and not isinstance(columns, str) else [columns]:
        if isinstance(entry, str):
            indices += _named(entry, headings)
        elif (index := values.whole(entry, "an entry of columns", least=0)) < len(headings):
            indices.append(index)
        else:
            raise SpecificationError(f"columns is {columns!r}, but the columns are 0 to {len(headings) - 1}.")
    if len(set(indices)) < len(indices):
        raise SpecificationError(f"columns is {columns!r}; name each column once.")
    return indices


def _named(name: str, headings: Sequence[Heading]) -> list[int]:
    """The columns with this heading, with or without its unit."""
    wanted = name.strip().casefold()
    for spelling in (lambda title: title, lambda title: _BRACKETED.sub("", title).strip()):
        found = [index for index, heading in enumerate(headings) if spelling(heading.title).casefold() == wanted]
        if wanted and found:
            return found
    known = f"the headings are {listed(headings)}" if any(h.title for h in headings) else "give its number, from 0"
    raise SpecificationError(f"columns names {name!r}, and no column has that heading; {known}.")


def _words(title: str) -> str:
    """A heading in lower case, with its words apart however they were joined, and no stated frequency or angle."""
    text = re.sub(r"dB(?=S\d)|(?<=[a-z])(?=dB)|(?<=dB)(?=[A-Z][a-z]{2})", r"\g<0> ", _STATED.sub("", title))
    text = _HERTZ.sub(lambda unit: f" {unit[0].lower()} ", text.replace("dB", "db"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[_.:\"'-]", " ", text).lower()
    text = re.sub(r"\b(freq|phase|mag|gain|level|spl)(db|deg|rad)\b", r"\1 \2", text)
    return " ".join(text.split())


def _frequency_unit(title: str) -> str | None:
    title = re.sub("|".join(_SPELT), lambda word: _SPELT[word[0].lower()], title, flags=re.IGNORECASE)
    words, brackets = _words(title), " ".join(_BRACKETED.findall(title))
    if re.search(r"\blog ?(10|2)? ?[(\[]|\bln\b|^log\b", words):
        return UNKNOWN_UNIT
    if unit := _HERTZ.search(title):
        if re.search(r"\d|[×μµ\ufffd]", brackets) or re.search(r"[\d^] ?$", title[: unit.start()]):
            return UNKNOWN_UNIT  # a multiple, as in "x1000 Hz"
        return (
            "mHz" if unit[0] == "mHz" else {"": "", "k": "k"}.get(prefix := unit[0][:-2].lower(), prefix.upper()) + "Hz"
        )
    by_pi = bool(_PI.search(words) or re.search(r"\bxpi\b|xπ", words))
    if re.search(r"\b(f|freq\w*) ?/ ?fs\b(?! ?/)|\bcyc(les?)? ?(/|per) ?sam|[(\[] ?[x×*] ?fs\b(?! ?/)", words):
        return "cycles/sample"
    if by_pi and re.search(r"2 ?[*×x]? ?(pi|π)", words):
        return UNKNOWN_UNIT
    if re.search(r"\brad(ians?|s)? ?(/|per)? ?s(ec\w*)?\b", words):
        return UNKNOWN_UNIT if by_pi else "rad/s"
    if "nyq" in words or (by_pi and re.search(r"rad|freq|omega|[ωw] ?/", words)):
        return UNKNOWN_UNIT if re.search(r"0[.,]5", title) else "nyquist"
    if re.search(r"\brad(ians?|s)? ?(/|per)? ?sam", words):
        return UNKNOWN_UNIT if re.search(r"[×*?\ufffd]|\bx", words) else "rad/sample"  # a π that its code page lost
    if re.search(r"\w", brackets) and not re.fullmatch(r"normali[sz]ed", brackets, re.IGNORECASE):
        return UNKNOWN_UNIT
    if re.search(r"\b(omega|ω|angular|rad\w*|rpm|octaves?|bins?)\b|/|\ufffd\W*$", words):
        return UNKNOWN_UNIT
    return "normalised" if re.search(r"\bnorm", words) else None


def _phase_unit(words: str) -> str | None:
    if _PI.search(words):
        return UNKNOWN_UNIT if re.search(r"\d|±|\bto\b", words) else "pi"
    units = [unit for unit, pattern in _ANGLES.items() if pattern.search(words)]
    if len(units) == 1 and not (units == ["rad"] and re.search(r"[×*?\ufffd]|milli", words)):
        return units[0]
    unread = [text for text in _BRACKETED.findall(words) if not _NO_UNIT.fullmatch(text.strip())]
    return UNKNOWN_UNIT if units or unread or re.search(r"\b(mrad|gon)\b", words) else None
