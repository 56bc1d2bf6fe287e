"""Error against run time, for plain and for adapted bases. It draws the figure of the README.

    python bench/adapted_bases.py [--only NAME ...] [--cache FILE] [--figure FILE] [--floor]

The error is the largest deviation of the time correlator, over its value at t = 0. The time is that
of the ground state and the spectrum together.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import tanspec as ts

Size = tuple[int, int]  # bond_dim and expand
Correlator = NDArray[np.complex128]


@dataclass(frozen=True)
class System:
    title: str
    model: ts.Model
    sector: dict[str, float]
    operator: str
    k: Any
    t_max: float
    steps: int
    sizes: list[Size]
    reference: Callable[[NDArray[np.float64]], Correlator] | Size  # exact, or a larger run

    @property
    def times(self) -> NDArray[np.float64]:
        return np.linspace(0, self.t_max, 51)

    def run(self, size: Size) -> tuple[Correlator, float]:
        start = time.perf_counter()
        given = range(len(self.model.sites))
        state = ts.ground_state(self.model, size[0], self.sector, order=given, average=False)
        t_max = self.t_max if size[1] else None
        spectrum = ts.spectrum(
            state, self.operator, self.k, self.steps, expand=size[1], t_max=t_max
        )
        return spectrum.in_time(self.times), time.perf_counter() - start


def heisenberg_reference(times: NDArray[np.float64]) -> Correlator:
    data = json.loads(
        (Path(__file__).parents[1] / "tests/reference/heisenberg_time.json").read_text()
    )
    return np.asarray(np.interp(times, data["t"], np.add(data["re"], np.multiply(1j, data["im"]))))


def systems() -> dict[str, System]:
    models = ts.models
    return {
        "heisenberg": System(
            "Heisenberg, 64 sites",
            models.heisenberg(ts.Chain(64)),
            {"S": 0},
            "Sz",
            np.pi,
            25,
            60,
            [(32, 0), (64, 0), (128, 0), (256, 0), (24, 16), (32, 32), (32, 64)],
            heisenberg_reference,
        ),
        "haldane-shastry": System(
            "Haldane-Shastry, 40 sites",
            models.haldane_shastry(ts.Chain(40, True)),
            {"S": 0},
            "Sz",
            np.pi,
            25,
            40,
            [(32, 0), (64, 0), (128, 0), (32, 32), (64, 32), (64, 64)],
            ts.analysis.haldane_shastry_poles(40, np.pi).in_time,
        ),
        "hubbard-chain": System(
            "Hubbard 24 x 1, N = 20, U = 4",
            models.hubbard(ts.Chain(24), U=4.0),
            {"N": 20, "S": 0},
            "C_up",
            0.0,
            10,
            100,
            [(64, 0), (128, 0), (256, 0), (48, 48), (64, 64), (96, 96)],
            (160, 240),
        ),
        "hubbard-cylinder": System(
            "Hubbard 4 x 4, U = 8",
            models.hubbard(ts.Cylinder(4, 4), U=8.0),
            {"N": 16, "S": 0},
            "C_up",
            (0.0, 0.0),
            5,
            60,
            [(64, 0), (128, 0), (256, 0), (512, 0), (64, 64), (128, 128), (256, 256)],
            (600, 600),
        ),
    }


def small_systems() -> list[System]:
    """Each small state with ever larger bases, and then larger states with plain ones."""
    large = systems()
    return [
        replace(
            large["hubbard-cylinder"],
            title="Hubbard 4 x 3, U = 8",
            model=ts.models.hubbard(ts.Cylinder(4, 3), U=8.0),
            sector={"N": 12, "S": 0},
            steps=40,
            sizes=[(64, 0), (64, 64), (64, 256), (128, 0)],
            reference=(400, 0),
        ),
        replace(
            large["hubbard-chain"],
            title="Hubbard 14 x 1, N = 12, U = 4",
            model=ts.models.hubbard(ts.Chain(14), U=4.0),
            sector={"N": 12, "S": 0},
            steps=60,
            sizes=[(32, 0), (32, 32), (32, 128), (64, 0)],
            reference=(128, 128),
        ),
    ]


def measure(system: System) -> list[dict[str, Any]]:
    reference = system.reference
    exact = reference(system.times) if callable(reference) else system.run(reference)[0]
    rows = []
    for size in system.sizes:
        correlator, seconds = system.run(size)
        error = float(np.abs(correlator - exact).max() / abs(exact[0]))
        print(
            f"{system.title}: {size[0]} + {size[1]}, error {error:.1e}, {seconds:.1f} s", flush=True
        )
        rows.append({"bond_dim": size[0], "expand": size[1], "error": error, "seconds": seconds})
    return rows


def draw(results: dict[str, list[dict[str, Any]]], path: Path) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for ax, (name, system) in zip(axes.flat, systems().items(), strict=True):
        for kind in ("plain", "adapted"):
            rows = [
                row for row in results.get(name, []) if bool(row["expand"]) == (kind == "adapted")
            ]
            (line,) = ax.loglog(
                [row["seconds"] for row in rows], [row["error"] for row in rows], "o-", label=kind
            )
            for row in rows:
                text = f"{row['bond_dim']}+{row['expand']}".removesuffix("+0")
                offset = (-18, -10) if kind == "plain" else (5, 3)
                ax.annotate(
                    text,
                    (row["seconds"], row["error"]),
                    offset,
                    textcoords="offset points",
                    fontsize=8,
                    color=line.get_color(),
                )
        ax.set_xlim(0.8, 120)
        low, high = np.log10(ax.get_ylim())
        ax.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        ax.tick_params(which="minor", labelleft=False, labelbottom=False)
        ax.set(title=f"{system.title}, t ≤ {system.t_max}", xlabel="seconds", ylabel="error")
    axes[0, 0].legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=list(systems()), default=list(systems()))
    parser.add_argument(
        "--cache", type=Path, help="a JSON file that collects the results of several runs"
    )
    parser.add_argument("--figure", type=Path, default=Path("adapted_bases.png"))
    parser.add_argument("--floor", action="store_true", help="show where adapting stops to gain")
    options = parser.parse_args()
    if options.floor:
        for system in small_systems():
            measure(system)
        return
    results = (
        json.loads(options.cache.read_text()) if options.cache and options.cache.exists() else {}
    )
    for name in options.only:
        results[name] = measure(systems()[name])
        if options.cache:
            options.cache.write_text(json.dumps(results))
    draw(results, options.figure)


if __name__ == "__main__":
    main()
