"""What the heading of a column says: its quantity, and its unit."""

import math
import re
import unicodedata

# Factors to seconds, rad/s and GPa.
TIME_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
FREQUENCY_UNITS = {
    **{
        f"{prefix}Hz": 2 * math.pi * size
        for prefix, size in {"m": 1e-3, "": 1, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}.items()
    },
    "rad/s": 1.0,
    "rad/ps": 1e12,
}
MODULUS_UNITS = {"Pa": 1e-9, "kPa": 1e-6, "MPa": 1e-3, "GPa": 1.0, "psi": 6.894757e-6, "ksi": 6.894757e-3}
UNITS = {"time": TIME_UNITS, "frequency": FREQUENCY_UNITS, "modulus": MODULUS_UNITS}

_SPELLINGS = {
    r"sec(ond)?s?": "s",
    r"min(ute)?s?": "min",
    r"(hour|hr)s?": "h",
    r"days?": "d",
    r"μs": "us",
    r"rad ?[/_ ·*] ?s(ec)?(\^?-1)?": "rad/s",
    r"rad ?[/_ ] ?ps": "rad/ps",
    r"n/mm\^?2": "MPa",
}

# The first pattern that matches names the column.
_QUANTITIES = {
    "ignored": r"\b(temp\w*|°c|deg|error|err|sem|std|sd|theory|strain|compliance|viscosity|shift|force|complex)\b"
    r"|\b[egη]\*|\bobservation\b",
    "tan_delta": r"\btan ?\(?(δ|delta|d)?\b|loss factor|loss tangent|\bdamping\b",
    "loss": r"\b[egm] ?(''|\")|\bloss\b|\b[eg](pp|2)\b|double prime|\bimag",
    "storage": r"\b[egm] ?'|\bstor(age)?\b|\b[eg](p|1)\b|\bprime\b|\breal\b",
    "frequency": r"\b(f|w|ω|omega|freq\w*)\b",
    "time": r"^t\b|\b(time|zeit|temps)\b",
    "stress": r"\b(σ|sigma|stress)\b",
    "modulus": r"^[eg]\b|\b(modulus|relax\w*|young|shear|bulk|longitudinal)\b",
}
ROLES = tuple(name for name in _QUANTITIES if name != "ignored")


def _plain(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading)
    for mark, plain in (("′’‘`´", "'"), ("”“", '"'), ("_", " "), ("−", "-")):
        text = re.sub(f"[{mark}]", plain, text)
    return text.replace("(t)", " ").replace("(ω)", " ").replace("(f)", " ").strip()


def quantity_of(heading: str) -> str | None:
    """One of `ROLES`, or None for a column of anything else."""
    text = _plain(heading)
    if re.match(r"T\b", text) and unit_of(heading, "time") is None:  # a temperature
        return None
    name = next((name for name, pattern in _QUANTITIES.items() if re.search(pattern, text.lower())), None)
    if name is None:  # an unknown word with a known unit
        name = next((kind for kind in UNITS if unit_of(heading, kind)), None)
    return None if name == "ignored" else name


def unit_of(heading: str, kind: str) -> str | None:
    """The unit of this kind that the heading names, if any."""
    text = _plain(heading)
    for pattern, unit in _SPELLINGS.items():
        text = re.sub(rf"(?<!\w){pattern}(?!\w)", f" {unit} ", text, flags=re.IGNORECASE)
    if re.search(r"(×|x|\*) ?10|10\^|\b1e[+-]?\d", text):  # a scale factor, which is left to the user to say
        return None
    for word in reversed(re.findall(r"rad/p?s|1/s|[^\W\d]+", text)):
        alike = [unit for unit in UNITS[kind] if unit.lower() == word.lower()]
        if word in alike or (len(alike) == 1 and word != "mPa"):
            return word if word in alike else alike[0]
    return None


def modulus_of(heading: str) -> str:
    """Which modulus a column holds: G is the shear modulus, and E, or anything else, Young's."""
    text = _plain(heading).lower()
    named = re.search(r"shear|bulk|longitudinal", text)
    return named[0] if named else "shear" if re.search(r"\bg(p|pp|1|2)?\b", text) else "young"
