"""The best of 30 prompts, for the fewest paid calls. The language model is simulated."""

import numpy as np
import optuna

from optuna_budget import OCBASampler, StopAtConfidence, rank, suggest_instance

optuna.logging.set_verbosity(optuna.logging.WARNING)
rng = np.random.default_rng(3)
PROMPTS = {f"prompt {k}": skill for k, skill in enumerate(rng.normal(0.3, 0.7, 30))}
QUESTIONS = rng.normal(0, 2, 2000)  # How hard each is.
LUCK = {prompt: rng.logistic(0, 0.5, len(QUESTIONS)) for prompt in PROMPTS}


def is_right(prompt: str, question: int) -> bool:
    """Stands for one paid call, and the check of its answer."""
    return bool(PROMPTS[prompt] + LUCK[prompt][question] > QUESTIONS[question])


def objective(trial: optuna.Trial) -> float:
    prompt = str(trial.suggest_categorical("prompt", list(PROMPTS)))
    return float(is_right(prompt, suggest_instance(trial, len(QUESTIONS))))


sampler = OCBASampler([{"prompt": prompt} for prompt in PROMPTS], seed=0, indifference=0.03)
study = optuna.create_study(sampler=sampler, direction="maximize")
study.optimize(objective, n_trials=2000, callbacks=[StopAtConfidence(0.9, indifference=0.03)])

print(top := rank(study, 3))
print(f"{len(study.trials)} paid calls, of {len(PROMPTS) * len(QUESTIONS)} for the whole table.")
shares = {p: np.mean([is_right(p, q) for q in range(len(QUESTIONS))]) for p in PROMPTS}
chosen, best = shares[top[0].params["prompt"]], max(shares.values())
print(f"On all the questions, the choice scores {chosen:.3f}, and the best prompt {best:.3f}.")
