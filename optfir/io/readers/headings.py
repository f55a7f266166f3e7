"""What a column's heading, or an array's name, says that it holds. Taps and responses share this one vocabulary."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from optfir.errors import SpecificationError
from optfir.io.readers import heading_units
from optfir.io.readers.heading_units import ANGLES, BRACKETED, LINEAR, any_of, words_of
from optfir.support import values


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


_NAMES = {
    role: any_of(words)
    for role, words in {
        Role.FEEDBACK: r"den|denom\w*|sos|biquads?|iir|feedback|poles?",
        Role.ASIDE: r"thd\w*|distortion|harmonics?|noise|snr|coherence|delay|gd|std|stdev|sigma|uncertainty|temp\w*|"
        r"wavelength|period|v?swr|impedance|step|azimuth|elevation|error",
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
_FILTER_NAME = any_of(r"taps?|coef\w*|kernel|(?:fir|filter)$")
_OTHER_NAME = any_of(
    r"state|buf|buffer|history|delay line|input|output|signal|src|dst|test|bands|edges|weights|desired|"
    r"^(?:[xytnf]|time|index|freq\w*)$"
)
_UNITS = {
    Role.FREQUENCY: heading_units.of_frequency,
    Role.PHASE: heading_units.of_phase,
    Role.TIME: heading_units.of_time,
}


def meaning(title: str) -> Heading:
    """The role and the unit in a heading, such as "Phase (rad)", "FreqMHz" or "h_imag".

    Of two words, the earlier role in `_NAMES` wins; and a unit counts for more than a word.
    """
    words, size = words_of(title), heading_units.of_magnitude(title)
    named = [role for role, pattern in _NAMES.items() if pattern.search(words)]
    role = named[0] if named else Role.UNKNOWN
    if re.search(r"\bin phase\b", words):
        role = Role.REAL
    elif role in (Role.FEEDBACK, Role.ASIDE, Role.LOSS) and Role.FREQUENCY not in named:
        pass
    elif size == "db":
        role = role if role in (Role.LOSS, Role.ASIDE) else Role.MAGNITUDE
    elif heading_units.is_frequency(title) and role is not Role.PHASE:
        role = Role.FREQUENCY
    elif (ANGLES["deg"].search(words) or ANGLES["rad"].search(words)) and role is not Role.FREQUENCY:
        role = Role.PHASE
    elif role in (Role.UNKNOWN, Role.CHANNEL, Role.TAPS) and (LINEAR.search(words) or "|" in title):
        role = Role.MAGNITUDE
    elif role is Role.UNKNOWN and re.search(r"(^|[(\[] ?)[mun]?s(ec)?( ?[)\]])?$", words):
        role = Role.TIME
    return Heading(title, role, unit_of(title, role), bool(named))


def unit_of(title: str, role: Role) -> str | None:
    """The unit that some text gives a column of this role: None if it gives none."""
    return _UNITS.get(role, heading_units.of_magnitude)(title)


def is_denominator(name: str) -> bool:
    """Whether an array beside others is named as the a of (b, a) is, as in "a", "a_coeffs" or "den"."""
    return bool(re.fullmatch(r"(\w+ )*(a|den|denom\w*)( ?coef\w*)?|a \w+", words_of(name)))


def is_no_filter(name: str) -> bool:
    """Whether an array is named as a state buffer, a signal or a specification is."""
    return bool(_OTHER_NAME.search(words := words_of(name))) and not _FILTER_NAME.search(words)


def having(headings: Sequence[Heading], *roles: Role) -> list[int]:
    """The columns with any of these roles."""
    return [index for index, heading in enumerate(headings) if heading.role in roles]


def complex_pair(headings: Sequence[Heading]) -> list[int]:
    """The columns of the real and the imaginary part, if there is just one of each. "I" is real beside "Q"."""
    real, imaginary = having(headings, Role.REAL), having(headings, Role.IMAGINARY)
    if not real and len(imaginary) == 1:
        twin = re.sub(r"\bq\b", "i", words_of(headings[imaginary[0]].title))
        real = [n for n, heading in enumerate(headings) if words_of(heading.title) == twin][-1:]  # not an index i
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
            if not (found := titled_as(entry, headings)):
                known = f"the headings are {listed(headings)}" if any(h.title for h in headings) else "give its number"
                raise SpecificationError(f"columns names {entry!r}, and no column has that heading; {known}.")
            indices += found
        elif (index := values.whole(entry, "an entry of columns", least=0)) < len(headings):
            indices.append(index)
        else:
            raise SpecificationError(f"columns is {columns!r}, but the columns are 0 to {len(headings) - 1}.")
    if len(set(indices)) < len(indices):
        raise SpecificationError(f"columns is {columns!r}; name each column once.")
    return indices


def titled_as(name: str, headings: Sequence[Heading]) -> list[int]:
    """The columns with this heading, with or without its unit."""
    wanted = name.strip().casefold()
    for spelling in (lambda title: title, lambda title: BRACKETED.sub("", title).strip()):
        found = [index for index, heading in enumerate(headings) if spelling(heading.title).casefold() == wanted]
        if wanted and found:
            return found
    return []
