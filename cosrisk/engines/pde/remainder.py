"""How much the decomposition leaves out.

A few thousand Sobol points of the factors' law give the mean gap between the whole model's figure
and the sum of the terms. The gap varies little, so they suffice for its size. It is never added.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cosrisk.engines.pde.solution import Solution
from cosrisk.numerics.arrays import FloatArray

POINTS, RUNS = 4096, 16  # each run of the sequence is even in itself, so their spread is the noise
MARGIN = 1.1
ROUGH_MARGIN = 2.0  # with the stand-in for Heston's law, or options solved within each term


@dataclass(frozen=True, slots=True, eq=False)
class Survey:
    remainders: FloatArray  # (sets, figures, times) a bound on what is left out
    deviations: FloatArray  # (sets + 1, times) of each set's value, and then of their sum


def survey(solution: Solution) -> Survey:
    from scipy.stats import qmc

    world, times, count = solution.world, solution.job.times, len(solution.holdings)
    cube = qmc.Sobol(world.noise.size + len(world.noise.currencies), rng=0).random(POINTS)
    normals = ndtri(cube.T + 2.0**-31)  # no point is 0
    remainders = np.zeros((count, world.figures, times.size))
    deviations = np.zeros((count + 1, times.size))
    for date, t in enumerate(times.tolist()):
        paths, total = world.noise.sample(t, normals), np.zeros(POINTS)
        for k in range(count):
            holding, plan = solution.holdings[k][date], solution.plans[k][date]
            gap = holding.figures(holding.reach.live, paths)
            total += gap[0]
            deviations[k, date] = (gap[0] - gap[0, 0]).std()
            if plan.exact:
                continue
            for term, weight in plan.total.items():
                gap -= weight * holding.figures(term, paths)
            rough = holding.has_variance
            rough |= not all(c.claim.solved_once for c in holding.claims)
            noise = (
                2.0 * gap.reshape(len(gap), RUNS, -1).mean(axis=2).std(axis=1, ddof=1) / RUNS**0.5
            )
            remainders[k, :, date] = (
                np.abs(gap.mean(axis=1)) * (ROUGH_MARGIN if rough else MARGIN) + noise
            )
        deviations[-1, date] = (total - total[0]).std()
    return Survey(remainders, deviations)
