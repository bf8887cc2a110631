"""The fixes under which stress fluctuations do not give the moduli of the material."""

from lmpvisco.md.script import Command

_FRICTION = "adds friction to every atom, so the loss is that of the material in this bath"
_DAMPING = "does not sample the canonical ensemble, so the bulk modulus is wrong"
_EFFECTS = {
    **dict.fromkeys(("langevin", "gjf", "gld", "gle", "ffl", "viscous", "brownian", "temp/csld"), _FRICTION),
    **dict.fromkeys(("temp/berendsen", "temp/rescale", "nvk"), _DAMPING),
}


def spoils_fluctuations(style: str) -> str | None:
    """What a fix of this style does to them, if anything."""
    return next((effect for name, effect in _EFFECTS.items() if f"{style}/".startswith(f"{name}/")), None)


def fixes_defined(commands: list[Command]) -> dict[str, str]:
    """The style that these commands last give to each fix ID."""
    return {c.words[1]: c.words[3] for c in commands if c.name == "fix" and len(c.words) > 3}


def thermostat_warnings(styles: dict[str, str]) -> list[str]:
    """One for each such fix among these, which are styles by ID."""
    return [
        f"fix {name} ({style}) {effect}: record under fix nvt, temp/csvr or nve"
        for name, style in styles.items()
        if (effect := spoils_fluctuations(style))
    ]
