"""A generated instance shaped like the physician schedule of Yu, Lahrichi and Matta (2022).

The paper's preferences and cancer types are not published, so these are drawn at random. A
schedule gives each of 9 physicians one of 4 tasks in each of a week's 10 slots. A patient needs
the four tasks in order from one physician, who sees three patients in a slot.
"""

import numpy as np
from numba import njit

N_PHYSICIANS, N_SLOTS, N_TASKS, N_PATIENTS = 9, 10, 4, 60
Schedule = bytes  # The tasks, physician by physician.

_instance = np.random.default_rng(0)
PREFERENCES = _instance.integers(0, 10, (N_PHYSICIANS * N_SLOTS, N_TASKS))
_TYPE_BOUNDS = _instance.dirichlet(np.full(3, 10)).cumsum()  # Three physicians treat each type.


def random_schedule(rng: np.random.Generator) -> Schedule:
    """Return a schedule in which every physician has every task."""
    rows = [
        np.append(np.arange(N_TASKS), rng.integers(N_TASKS, size=6)) for _ in range(N_PHYSICIANS)
    ]
    return rng.permuted(rows, axis=1).astype(np.uint8).tobytes()


def simulate(schedule: Schedule, weight: float, rng: np.random.Generator) -> float:
    """Return one week's weighted pretreatment time (in slots), less the preferences met."""
    return _loss(np.frombuffer(schedule, np.uint8), weight, rng.random((2, N_PATIENTS)))


@njit(cache=True)
def _loss(tasks: np.ndarray, weight: float, draws: np.ndarray) -> float:
    booked, load = np.zeros((N_PHYSICIANS, 400), np.int8), np.zeros(N_PHYSICIANS)
    waiting = liking = 0.0
    for patient, share in enumerate(np.sort(draws[0])):
        first = 3 * min(np.searchsorted(_TYPE_BOUNDS, draws[1, patient]), 2)
        physician = first + load[first : first + 3].argmin()
        load[physician] += 1
        slot = arrival = int(share * N_SLOTS)
        for task in range(N_TASKS):
            while (
                tasks[physician * N_SLOTS + slot % N_SLOTS] != task or booked[physician, slot] >= 3
            ):
                slot += 1
            booked[physician, slot] += 1
            slot += 1
        waiting += slot - arrival
    for place, task in enumerate(tasks):
        liking += PREFERENCES[place, task]
    return weight * waiting - (1 - weight) * liking
