"""The split of the tasks and seeds into tune and report. It is made once: do not move a task."""

from benchmarks.worlds.load import Case

_SURFACES = "smooth steep wells valley ripples rough plateaus sparse cliff failing constrained"
TASKS = {
    "recorded": {
        "tune": """atari_double_dunk_dqn box2d_lunar_lander_continuous_sac brax_hopper_sac
            cc_cartpole_dqn cc_continuous_mountain_car_sac minigrid_door_key_dqn
            minigrid_empty_random_ppo minigrid_unlock_ppo""",
        "report": """atari_phoenix_dqn brax_halfcheetah_sac brax_humanoid_sac cc_mountain_car_ppo
            cc_pendulum_sac minigrid_four_rooms_dqn minigrid_unlock_dqn""",
    },
    "measured": {
        "tune": "electricity m4-Daily m4-Quarterly convolution_A4000 convolution_W6600 cnn",
        "report": """exchange-rate m4-Monthly m4-Yearly convolution_A6000 convolution_MI250X
            convolution_W7800 gemm_RTX_3060_laptop lda""",
    },
    "sized": {"tune": "boosted-friedman forest-digits", "report": "boosted-digits forest-friedman"},
    "tables": {
        "tune": "car vehicle credit_g kc1",
        "report": "phoneme australian segment blood_transfusion",
    },
    "live": {"tune": "svm boosted-diabetes network", "report": "svr tree boosted-cancer"},
    "simulations": {"tune": "inventory servers", "report": "flow-line transfer-line"},
    "simopt": {"tune": "MM1 RMITD TANDEM SAN", "report": "DUALSOURCING AMBULANCE FACSIZE"},
    "generated": {"tune": _SURFACES, "report": _SURFACES},
    "branches": {"tune": "nested", "report": "nested"},
    "skewed": {"tune": "lognormal rare", "report": "lognormal rare"},
    "limited": {"tune": "staffing stocking", "report": "staffing stocking"},
    "instances": {
        "tune": "asp-potassco sat20-main repair multivariate newstest2020_ende",
        "report": "maxsat15-pms-indu execution ligands univariate newstest2021_ende ted_ende",
    },
    "fronts": {"tune": "curve queues vehicle", "report": "sphere segment phoneme"},
    "screens": {
        "tune": "aryl_amination oer_plate_3496 lnp3",
        "report": "suzuki oer_plate_4098 photo_pce10",
    },
    "campaigns": {"tune": "recipe blend shifts", "report": "recipe blend shifts"},
}
# Their tasks are drawn anew for each seed.
DRAWN = ("generated", "branches", "skewed", "limited", "instances", "campaigns")
_FIRST_SEED = {"tune": 0, "report": 100_000}


def cases(family: str, split: str, size: int, budgets: tuple[int, ...]) -> list[Case]:
    """Return a family's first cases. The tasks take turns, so a short list starts a longer one."""
    tasks, first = TASKS[family][split].split(), _FIRST_SEED[split]
    return [
        Case(
            family,
            tasks[i % len(tasks)] + f" {first + i}" * (family in DRAWN),
            first + i,
            budgets,
        )
        for i in range(size)
    ]
