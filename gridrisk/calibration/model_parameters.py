"""From the estimates of a market to the parameters of a model."""

import math
from typing import Any

from gridrisk.calibration.result import rounded


def model_parameters(estimates: dict[str, Any], model: str, notes: list[str]) -> dict[str, float]:
    """Fluctuations and jumps explain the same heavy tails, so a model gets only one of them."""
    values = {name: estimates[name] for name in ("drift", "volatility", "correlation")}
    if model == "ensemble":
        values["fluctuation"] = estimates["fluctuation"]
    else:
        values |= {name: estimates[name] for name in ("jump_intensity", "jump_mean", "jump_std")}
        if values["jump_intensity"] > 0:
            values |= {name: estimates[f"diffusion_{name}"] for name in ("drift", "volatility")}
            values |= _within_jump_limit(values, notes)
            if values["correlation"] is not None:
                values["correlation"] *= (estimates["volatility"] / values["volatility"]) ** 2
                notes.append(
                    "The model's jumps are each firm's own, so its diffusion must carry all covariance. "
                    f"That raises the job's correlation to {values['correlation']:.3g}."
                )
    if values["correlation"] is None:
        notes.append("A correlation takes two stocks with shared dates, so a job keeps the model's default.")
    elif not 0 <= values["correlation"] <= 1:
        bound = min(max(values["correlation"], 0), 1)
        notes.append(
            f"A job gets the correlation {bound}, the nearest to {values['correlation']:.3g} that it allows."
        )
        values["correlation"] = bound
    return rounded(values)


def _within_jump_limit(values: dict[str, Any], notes: list[str]) -> dict[str, float]:
    """Jumps beyond the model's limit join the diffusion, so a year's log return keeps mean and variance."""
    # Imported late, as the models bring numba, which no other calibration needs.
    from gridrisk.models.merton.firms import MOST_JUMPS
    from gridrisk.models.merton.jumps import Jump

    surplus = values["jump_intensity"] - MOST_JUMPS
    if surplus <= 0:
        return {}
    notes.append(
        f"A job gets {MOST_JUMPS:g} jumps a year, the most that it allows. The other {surplus:.3g} count "
        "toward its drift and volatility."
    )
    jump = Jump(values["jump_mean"], values["jump_std"], proportional=True)
    added_variance = surplus * (jump.log_mean**2 + jump.log_std**2)
    return {
        "jump_intensity": MOST_JUMPS,
        "drift": values["drift"] + surplus * jump.log_mean + added_variance / 2,
        "volatility": math.sqrt(values["volatility"] ** 2 + added_variance),
    }
