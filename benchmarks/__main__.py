"""Run the benchmarks, print their tables, and write tables, runs and figures to a folder."""

from __future__ import annotations

import argparse
import os
from functools import partial
from pathlib import Path

# Both must be set before numpy and matplotlib load.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["RAYON_NUM_THREADS"], os.environ["MPLBACKEND"] = "1", "Agg"


def main() -> None:
    from .studies import (
        calls,
        control_loop,
        draws,
        everyday,
        fits,
        overheads,
        packages,
        papers,
        peers,
        recoveries,
        safeguards,
        tracing,
    )

    studies = {name: partial(peers.compare, name) for name in peers.SUITES} | {
        "draws": draws.beside_slsqp,
        "everyday": everyday.beside_slsqp,
        "fits": fits.reference_fits,
        "large-fits": fits.large_fits,
        "control-loop": control_loop.beside_slsqp,
        "tracing": tracing.costs,
        "packages": packages.under_patch,
        "papers": papers.as_published,
        "residuals": papers.residuals,
        "nonmonotone": papers.nonmonotone,
        "sizing": papers.sizing,
        "safeguards": safeguards.drop_each,
        "recoveries": recoveries.drop_each,
        "calls": calls.per_iteration,
        "shares": overheads.shares,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--quick", action="store_true", help="a few problems for each study")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.studies or studies:
        text = f"## {name}\n\n{studies[name](arguments.out, arguments.quick)}\n"
        (arguments.out / f"{name}.md").write_text(text)
        print(text, flush=True)


if __name__ == "__main__":
    main()
