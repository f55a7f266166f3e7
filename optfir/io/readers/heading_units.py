"""The units that headings state, however they are spelt or joined to their words."""

import re

import numpy as np

UNKNOWN_UNIT = "?"  # a unit is stated, and not understood
WRAPPED = "wrapped"  # a phase within one turn, in degrees or in radians
HERTZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12, "rad/s": 1 / (2 * np.pi)}
CYCLES_PER_SAMPLE = {"nyquist": 0.5, "cycles/sample": 1.0, "rad/sample": 1 / (2 * np.pi)}
RADIANS = {"deg": np.pi / 180, "rad": 1.0, "pi": np.pi, "cycles": 2 * np.pi}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def any_of(words: str) -> re.Pattern[str]:
    """A pattern for some alternatives, each as a whole word."""
    return re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])")


_DECIBELS = any_of(r"db[a-z]{0,3}|spl|decibels?|дб|log ?mag")
LINEAR = any_of(r"lin|linear|v/v|w/w|ratio|lin ?mag")
_SQUARED = re.compile(r"\b(power|squared?|w/w)\b|(\||\^|\*\*) ?2\b")
_PI = any_of("pi|π")
ANGLES = {
    "deg": re.compile(r"\b(deg|degs|degrees?|degr[eé]s|grad|grados|град)\b|°(?! ?[cf]\b)|\( ?(o|\ufffd+) ?\)"),
    "rad": any_of(r"rads?|radians?"),
    "cycles": any_of("cycles|turns"),
}
_HERTZ = re.compile(
    r"(?:((?<![A-Za-z])|(?<=[Ff]req)|(?<=FREQ)|(?<=[Ff]requency)|(?<=\b[Ff])|(?=[KMGT]))([kmgtKMGT]))?[Hh][Zz](?![a-z])"
)
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G", "к": "k", "м": "M", "": ""}
_SPELT = re.compile(rf"({'|'.join(_PREFIXES)})(?:hertz|гц)", re.IGNORECASE)
# A frequency or an angle with its value, as in "dB re 1 kHz", is no unit.
_STATED = re.compile(r"(?<![^\W\d_])(?<![\d.,^])\d[\d.,]*\s*(?:[kmg]?hz|deg\w*|°)", re.IGNORECASE)
_PHYSICAL = re.compile(r"[(\[] ?(m?v(rms)?|pa|ohms?|ω) ?[)\]]")
_SCALED = re.compile(r"[(\[] ?(%|np|m ?db|[-\d.]+ ?db) ?[)\]]", re.IGNORECASE)
BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NO_UNIT = re.compile(r"-?|(un)?wrapped|[a-z]|[a-z] ?\d+|f|j? ?[wω]|left|right|v? ?(out|in)")  # in brackets


def words_of(title: str) -> str:
    """A heading in lower case, with its words apart however they were joined, and no stated frequency or angle."""
    text = re.sub(r"dB(?=S\d)|(?<=[a-z])(?=dB)|(?<=dB)(?=[A-Z][a-z]{2})", r"\g<0> ", _STATED.sub("", title))
    text = _HERTZ.sub(lambda unit: f" {unit[0].lower()} ", text.replace("dB", "db"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[_.:\"'-]", " ", text).lower()
    text = re.sub(r"\b(freq|phase|mag|gain|level|spl)(db|deg|rad)\b", r"\1 \2", text)
    return " ".join(text.split())


def of_frequency(title: str) -> str | None:
    """A key of `HERTZ` or `CYCLES_PER_SAMPLE`, or "normalised" if it does not say by what."""
    title = _SPELT.sub(lambda word: _PREFIXES[word[1].lower()] + "Hz", title)
    words, brackets = words_of(title), " ".join(BRACKETED.findall(title))
    if re.search(r"\blog ?(10|2)? ?[(\[]|\bln\b|^log\b|\bu hz|\b[kmg]$|\b10 ?\^|\b1e\d|[x×*] ?10", words):
        return UNKNOWN_UNIT
    if unit := _HERTZ.search(title):
        if re.search(r"[×μµ\ufffd]|z ?[x*/] ?\d", brackets) or re.search(r"[\d^] ?$", title[: unit.start()]):
            return UNKNOWN_UNIT  # a multiple, as in "x1000 Hz"
        return next(name for name in ("mHz" if unit[0] == "mHz" else "MHz", *HERTZ) if name.lower() == unit[0].lower())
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


def of_phase(title: str) -> str | None:
    """A key of `RADIANS`."""
    words = words_of(title)
    if _PI.search(words):
        return UNKNOWN_UNIT if re.search(r"\d|±|\bto\b", words) else "pi"
    units = [unit for unit, pattern in ANGLES.items() if pattern.search(words)]
    if len(units) == 1 and not (units == ["rad"] and re.search(r"[×*?\ufffd]|milli", words)):
        return units[0]
    unread = [text for text in BRACKETED.findall(words) if not _NO_UNIT.fullmatch(text.strip())]
    return UNKNOWN_UNIT if units or unread or re.search(r"\b(mrad|gon)\b", words) else None


def of_magnitude(title: str) -> str | None:
    """One of "db", "linear" and "power", or `UNKNOWN_UNIT` for a scale such as per cent."""
    words = words_of(title)
    if _SCALED.search(title):
        return UNKNOWN_UNIT
    in_db, is_linear = bool(_DECIBELS.search(words)), bool(LINEAR.search(words))
    if _PHYSICAL.search(words) and "db" not in words:
        in_db, is_linear = False, True
    return None if in_db == is_linear else "db" if in_db else "power" if is_squared(title) else "linear"


def of_time(title: str) -> str | None:
    """A key of `SECONDS`."""
    unit = re.search(r"\b([mun]?)s(ec|econds)?\b", words_of(title).replace("μ", "u"))
    return unit[1] + "s" if unit else None


def is_squared(title: str) -> bool:
    """Whether a heading speaks of power, or of a magnitude's square."""
    return bool(_SQUARED.search(words_of(title)))


def is_frequency(title: str) -> bool:
    """Whether a heading has a frequency's unit, and not one per hertz."""
    is_density = re.search(r"(?<!^f)(?<!^f )(?<!freq)(?<!freq )(?<!ency)(?<!ency )/ ?\S?hz", words_of(title))
    return of_frequency(_STATED.sub("", title)) not in (None, UNKNOWN_UNIT) and not is_density


def fraction_bits(text: str) -> int | None:
    """The bits after the point in a Q format's name, such as Q15, Q1.15 or q31_t."""
    found = re.search(r"(?<![^\W_])q(?:\d{1,2}\.(\d{1,2})|(7|15|23|31))(?!\.?\d)", text, re.IGNORECASE)
    return int(found[1] or found[2]) if found else None
