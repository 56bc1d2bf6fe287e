"""A problem, and the exact poles against which it is judged."""

from dataclasses import dataclass, field

import numpy as np

import tanspec as ts

DEGENERATE = 1e-8  # of the unit of energy


@dataclass
class Problem:
    """`poles` are exact, and include the elastic weight if the state `is_degenerate`."""

    traits: list[str]
    model: ts.Model
    operator: str | None  # None for the Green's function
    mode: np.ndarray
    poles: tuple[np.ndarray, np.ndarray]
    is_degenerate: bool = False
    temperature: float | None = None
    sector: dict = field(default_factory=dict)


def drawn_mode(random, sites: int, weak_site: int | None = None) -> np.ndarray:
    """A plane wave, or a single site. A weak link is often probed where it is."""
    if weak_site is not None and random.random() < 0.6:
        return np.eye(sites)[weak_site]
    if random.random() < 0.25:
        return np.eye(sites)[random.integers(sites)]
    k = random.choice([np.pi, np.pi / 2, *random.uniform(0.1, np.pi, 4)])
    return np.exp(1j * k * np.arange(sites)) / sites**0.5


def drawn_unit(random) -> float:
    return float(random.choice([1.0, 1.0, 1e-3, 0.025, 11.6, 400.0]))


def drawn_bonds(random, sites: int, traits: list[str], rings: float = 0.2):
    """Bonds (i, j, strength), and the site beside a weak link, if there is one."""
    pairs = [(i, i + 1) for i in range(sites - 1)]
    if random.random() < rings:
        pairs.append((sites - 1, 0))
        traits.append("ring")
    strengths, weak = np.ones(len(pairs)), None
    kind = random.choice(
        ["uniform", "disorder", "weak link", "dimerised"], p=[0.4, 0.25, 0.25, 0.1]
    )
    if kind == "disorder":
        strengths += random.uniform(0.1, 0.7) * random.uniform(-1, 1, len(pairs))
    elif kind == "dimerised":
        strengths += random.uniform(-0.4, 0.4) * (-1) ** np.arange(len(pairs))
    elif kind == "weak link":
        weak = int(random.choice([0, 0, 1, random.integers(sites - 1)]))
        strengths[weak] = 10 ** random.uniform(-3, -1)
    traits.append(str(kind))
    return [(*pair, float(each)) for pair, each in zip(pairs, strengths, strict=True)], weak
