"""Read a composition such as Cu50Zr50 or (Cu50Zr50)95Al5."""

import re

from lmpvisco.errors import InputError, argument

_PART = re.compile(r"(?:([A-Z][a-z]?)|([(\[])|([)\]]))(\d+\.?\d*|\.\d+|)")


def atomic_shares(composition: str) -> dict[str, float]:
    """Return the proportion of each element, in the order in which the elements first appear.

    As is usual for metallic glasses, the number after a bracket is the proportion of all the atoms
    inside it. So (Cu50Zr50)95Al5 has 5% of aluminium.
    """
    parts = _PART.findall(composition)
    levels: list[list[dict[str, float]]] = [[]]  # the terms of each bracket that is open
    is_valid = "".join(map("".join, parts)) == composition
    for element, opening, closing, number in parts if is_valid else ():
        share = float(number or 1)
        if opening:
            is_valid &= not number
            levels.append([])
        elif element:
            is_valid &= not any(list(term) == [element] for term in levels[-1])
            levels[-1].append({element: share})
        elif closing and len(levels) > 1 and any(_sum(levels[-1]).values()):
            inner = _sum(levels.pop())
            scale = share / sum(inner.values())
            levels[-1].append({name: scale * own for name, own in inner.items()})
        else:
            is_valid = False
    if not (is_valid and len(levels) == 1 and any(_sum(levels[0]).values())):
        raise InputError(
            f"cannot read the composition {composition!r}. Write {argument('composition')} as in "
            "Cu50Zr50, Cu64.5Zr35.5 or (Cu50Zr50)95Al5"
        )
    return _sum(levels[0])


def _sum(terms: list[dict[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for term in terms for name in term)
    return {name: sum(term.get(name, 0.0) for term in terms) for name in names}
