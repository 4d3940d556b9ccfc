"""The two synthetic series and the two stability experiments."""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from lab.baselines import efficient
from lab.ledger import Ledger, table
from lab.paper import planted
from matplotlib.figure import Figure


def series(ledger: Ledger, out: Path, quick: bool) -> str:
    sigmas, iterations = ([0.02], 10) if quick else (np.arange(11) / 100, 100)
    figure, rows = Figure(figsize=(14, 6), layout="constrained"), []
    for name, axes in zip("12", figure.subplots(2, 4), strict=True):
        for method, run in planted.METHODS.items():
            results = [
                ledger.get(f"series {name}/{method}/{sigma}", run, planted.plant(name, sigma), iterations)
                for sigma in sigmas
            ]
            errors, rates = (np.array([each[measure] for each in results]) for measure in ("RE", "DR"))
            rows.append(
                [
                    name,
                    method,
                    f"{errors[:, -1].mean():.4f}",
                    f"{rates[:, -1].mean():.1f}",
                    f"{rates[:, -1].min():.0f}",
                ]
            )
            for values, by_sigma, by_iteration in ((errors, axes[0], axes[1]), (rates, axes[2], axes[3])):
                by_sigma.plot(sigmas, values[:, -1], marker=".", label=method)
                by_iteration.plot(np.arange(iterations) + 1, values.mean(axis=0))
        for axis, measure, against in zip(axes, ("RE", "RE", "DR, %", "DR, %"), ("σ", "iteration") * 2, strict=True):
            axis.set(title=f"Series {name}", xlabel=against, ylabel=measure)
        axes[0].legend(fontsize="small")
    figure.savefig(out / "series.png", dpi=80)
    return table(["Series", "Method", "Mean RE", "Mean DR, %", "Least DR, %"], rows)


def packed_start(iterations: int) -> dict[str, Any]:
    """GDL with K = 3000 all in the first 60 signals, and the L1 penalty that comes closest to its error."""
    problem = planted.plant("uneven", 0.02)
    estimates, spread = planted.run_gdl(
        problem, iterations, 3000, np.where(np.arange(planted.SIGNALS) < 60, planted.ATOMS, 0)
    )
    error, rivals = planted.curves(problem, estimates[-1:])["RE"][0], []
    for penalty in (0.1, 0.15, 0.2, 0.25, 0.3):
        atoms, codes = deque(efficient.learn(problem.noisy, planted.start(problem), penalty, iterations), 1)[0]
        rivals.append(
            (
                planted.curves(problem, [(atoms, codes @ atoms)])["RE"][0],
                np.count_nonzero(codes) / planted.SIGNALS,
            )
        )
    return {
        "spread": [each.tolist() for each in spread],
        "RE": error,
        "efficient": min(rivals, key=lambda each: abs(each[0] - error)),
    }


def at_budget(budget: int, iterations: int) -> dict[str, list[float]]:
    problem = planted.plant("uneven", 0.02)
    return planted.curves(problem, planted.run_gdl(problem, iterations, budget)[0][-1:])


def stability(ledger: Ledger, out: Path, quick: bool) -> str:
    iterations, budgets = (10, range(3000, 6001, 1500)) if quick else (100, range(3000, 6001, 100))
    packed = ledger.get("packed start", packed_start, iterations)
    figure = Figure(figsize=(14, 5), layout="constrained")
    upper, lower = (
        part.subplots(1, count) for part, count in zip(figure.subfigures(2, squeeze=False).flat, (4, 2), strict=True)
    )
    rows = []
    for axis, iteration in zip(upper, (1, 3, 8, min(50, iterations)), strict=True):
        counts = np.array(packed["spread"][iteration - 1])
        axis.stairs(counts, fill=True)
        axis.set(title=f"After iteration {iteration}", xlabel="signal", ylabel="nonzeros")
        rows.append(
            [
                f"Packed start, iteration {iteration}",
                f"{counts[:60].sum() / counts.sum():.0%} of K in the first 60 signals; "
                f"{np.count_nonzero(counts)} signals hold some",
            ]
        )
    rows.append(
        [
            "Nonzeros a signal for a like RE",
            "GDL 2.00 (RE {:.4f}), Efficient {:.2f} (RE {:.4f})".format(packed["RE"], *packed["efficient"][::-1]),
        ]
    )
    results = [ledger.get(f"budget/{budget}", at_budget, budget, iterations) for budget in budgets]
    rates, errors = (np.array([each[measure][0] for each in results]) for measure in ("DR", "RE"))
    for axis, values, label in zip(lower, (rates, errors), ("DR, %", "RE"), strict=True):
        axis.plot(budgets, values, marker=".")
        axis.set(xlabel="K", ylabel=label)
    figure.savefig(out / "stability.png", dpi=80)
    rows.append(
        [
            "DR for K from 3000 to 6000",
            f"mean {rates.mean():.1f}%, from {rates.min():.0f} to {rates.max():.0f}%",
        ]
    )
    rows.append(["RE comes within 10% of its least at", f"K = {budgets[int(np.argmax(errors < 1.1 * errors.min()))]}"])
    return table(["Experiment", "Measured"], rows)
