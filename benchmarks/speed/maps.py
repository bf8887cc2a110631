"""The timed piece for a map, like those of workers.py."""

import json
import sys

from workers import COMM, FORCES, WORK, peak_bytes

import lmpvisco


def whole(structure: str, kernel: str = "", omega: str = "") -> dict[str, float]:
    """From the data file to the dump. The caller times the whole process."""
    at = {"kernel": kernel, "omega": float(omega)} if kernel else {}
    result = lmpvisco.map(structure, *FORCES, output=WORK / "map.dump", **at)
    return {"bytes": peak_bytes(), "steps": result.provenance["steps"]}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(outcome))
