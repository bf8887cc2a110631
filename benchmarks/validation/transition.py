"""The stated error of a simulated glass transition temperature against its scatter."""

import numpy as np

import lmpvisco
from benchmarks.parts import Rows, part


@part("quenches | values | mean (K) | stated error (K) | scatter (K)")
def simulated_tg() -> Rows:
    """Ten quenches of one sample of 432 atoms, at 5e13 K/s."""
    summaries = [
        lmpvisco.quench(f"seed{seed}", atoms=432, samples=1, rate=5e13, seed=seed).summary
        for seed in range(1, 11)
    ]
    found = [(own["glass_transition_K"], own["glass_transition_error_K"]) for own in summaries]
    values, errors = np.transpose([pair for pair in found if pair[0] is not None])
    figures = values.mean(), np.sqrt(np.mean(errors**2)), values.std(ddof=1)
    yield len(summaries), len(values), *(f"{figure:.0f}" for figure in figures)
