"""Noisy campaigns with rules, a limit on a second result, and luck that a day's runs share.

A task is a kind and a seed. A recipe has shares in steps of 5 that add up to 100. A blend has
continuous shares that add up to 1, and a bound on one ratio. Shifts have whole numbers of staff,
within a total.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks.worlds.world import Distribution, Params, World, own_stream, positions, random_wave

_N_RANDOM, _N_CLIMBED = 600, 4000


@dataclass(frozen=True, kw_only=True)
class Campaign(World):
    """`run` has no day's luck in it. `constraint` is the second result's excess over its limit."""

    rules: Sequence[str]
    excess: Callable[[Params], float]  # By how much a design breaks the rules, as a share.
    mended: Callable[[Params], Params]  # What a person would run in place of such a design.
    luck: float  # The standard deviation of a day's luck.
    gap: float  # From the best true loss to the median one.


def world(task: str) -> Campaign:
    """Return a campaign. Its optimum is the best that a long climb on the true means finds."""
    kind, seed = task.split()[0], int(task.split()[1])
    rng = np.random.default_rng([seed, 11])
    names = list("abcdef"[: rng.integers(3, 6) + (kind == "blend")])
    total, step = {"recipe": (100, 5), "blend": (1, 0), "shifts": (6 * len(names), 1)}[kind]
    share: Distribution = IntDistribution(0, total, step=step) if step else FloatDistribution(0, 1)
    space = dict.fromkeys(names, IntDistribution(0, 15) if kind == "shifts" else share)
    space |= {"heat": IntDistribution(20, 90), "kind": CategoricalDistribution(list("xyz"))}
    rules = [f"{' + '.join(names)} {'<=' if kind == 'shifts' else '=='} {total}"]
    rules += ["a <= 3 * b"] * (kind == "blend")

    def excess(params: Params) -> float:
        over = sum(params[name] for name in names) / total - 1
        ratio = (params["a"] - 3 * params["b"]) * (kind == "blend")
        return max(over if kind == "shifts" else abs(over), ratio, 0)

    def mended(params: Params) -> Params:
        if excess(params) < 1e-9:
            return params
        shares = np.array([params[name] for name in names]) + 1e-9
        shares[0] = min(shares[0], 3 * shares[1]) if kind == "blend" else shares[0]
        shares *= total / shares.sum()
        if step:  # Rounding the running sums keeps the total.
            shares = np.diff(np.rint(shares.cumsum() / step).astype(int), prepend=0) * step
        return params | dict(zip(names, shares.tolist(), strict=True))

    def design(shares: np.ndarray, heat: float, choice: str) -> Params:
        amounts = np.rint(shares.clip(0) / step).astype(int) * step if step else shares.clip(0)
        amounts = amounts.clip(max=15) if kind == "shifts" else amounts
        own = dict(zip(names, amounts.tolist(), strict=True))
        return mended(own | {"heat": int(np.clip(round(heat), 20, 90)), "kind": choice})

    def anywhere(evenness: float) -> Params:
        shares = rng.dirichlet([evenness] * (len(names) + (kind == "shifts")))[: len(names)]
        return design(total * shares, rng.uniform(20, 90), str(rng.choice(list("xyz"))))

    designs, size = [anywhere(1) for _ in range(_N_RANDOM)], len(space)
    centre = positions(space, anywhere(0.6))[:-1]
    centre[: len(names)] += 0.2 * (kind == "shifts")  # More staff would be better.
    mixing = np.eye(size - 1) + rng.normal(0, 0.3, (size - 1, size - 1))
    wave, offsets = random_wave(size, 4, seed), rng.uniform(0, 0.2, 3)
    slope = rng.normal(size=size) + 2 * np.eye(size)[-2]

    def truth(params: Params) -> float:
        x = positions(space, params)
        bowl = np.square(mixing @ (x[:-1] - centre)).sum()
        return float(np.log1p(2 * bowl) + 0.1 * wave(x) + offsets[round(2 * x[-1])])

    seconds = np.array([slope @ positions(space, each) for each in designs])
    bound, spread = np.quantile(seconds, rng.uniform(0.5, 0.8)), seconds.std()

    def constraint(params: Params, seed: int | None) -> float:
        noise = 0 if seed is None else own_stream(params, seed + 1).normal(0, 0.1)
        return float((slope @ positions(space, params) - bound) / spread + noise)

    best = min((each for each in designs if constraint(each, None) <= 0), key=truth)
    for _ in range(_N_CLIMBED):
        moves = rng.normal(0, 10 ** rng.uniform(-2.3, -0.6), size) * (rng.random(size) < 0.6)
        shares = np.array([best[name] for name in names]) + total * moves[:-2]
        choice = str(rng.choice([*"xyz", *best["kind"] * 9]))
        other = design(shares, best["heat"] + 70 * moves[-2], choice)
        if constraint(other, None) <= 0 and truth(other) < truth(best):
            best = other
    gap = float(np.median(list(map(truth, designs)))) - truth(best)
    noise = gap * rng.uniform(0.04, 0.2)
    return Campaign(
        space,
        lambda params, seed: truth(params) + own_stream(params, seed).normal(0, noise),
        truth,
        truth(best),
        constraint=constraint,
        penalty=2 * gap,
        recorded=designs,
        rules=rules,
        excess=excess,
        mended=mended,
        luck=2 * noise,
        gap=gap,
    )
