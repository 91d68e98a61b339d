"""Draw a solve's history."""

from __future__ import annotations

from typing import Any

import numpy as np


def draw_history(result: Any) -> Any:
    """The objective, the violation and the KKT residual by iteration, in a new figure."""
    try:
        from matplotlib import pyplot
        from matplotlib.ticker import MaxNLocator
    except ImportError:
        raise ImportError(
            'plot needs matplotlib: install it, or the "plot" extra of yabe_opt'
        ) from None

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in result["history"]], dtype=float)

    figure, axes = pyplot.subplots(3, 1, sharex=True, figsize=(6.4, 6.4), layout="constrained")
    iterations, restoring = column("nit"), column("restoring") > 0
    panels = {"fun": "objective", "constr_violation": "violation", "kkt_residual": "KKT residual"}
    for panel, (name, label) in zip(axes, panels.items(), strict=True):
        values = column(name)
        panel.plot(iterations, values, marker=".")
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
        if name != "fun":
            _logarithmic(panel, values)
        for k in iterations[restoring]:
            panel.axvspan(k - 0.5, k + 0.5, color="tab:orange", alpha=0.2, linewidth=0)
    axes[-1].set_xlabel(
        "iteration" + (" (shaded: restoring feasibility)" if restoring.any() else "")
    )
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    outcome = "solved" if result["success"] else f"not solved (status {result['status']})"
    figure.suptitle(f"{result['method']}: {outcome} after {result['nit']} iterations")
    return figure


def _logarithmic(panel: Any, values: np.ndarray) -> None:
    """A logarithmic axis that still shows exact zeros, at its foot."""
    positive = values[values > 0]
    if not positive.size:
        return
    if not (values == 0).any():
        panel.set_yscale("log")
        return
    least = 10 ** np.floor(np.log10(positive.min()))
    panel.set_yscale("symlog", linthresh=least, linscale=1 + 0.2 * np.log10(positive.max() / least))
    panel.set_ylim(bottom=-0.2 * least)
    panel.yaxis.get_major_locator().set_params(numticks=6)
