"""The half-filled Hubbard cylinders that three of the scripts look at."""

from functools import cache, cached_property

import numpy as np
from study import Study

import tanspec as ts

U = 12.6
HOPPINGS = {"t-U": (1.68, 0.0), "t-tn-U": (1.0, 0.6)}
OMEGA = np.linspace(-16, 16, 1601)
SIGMA = 0.5
POINTS = {"Γ": (0.0, 0.0), "X": (np.pi, 0.0), "Π": (np.pi, np.pi)}

# Only the open direction x has a dense set of momenta. So Γ to X runs along ky = 0, and X to Π
# along ky = π, from (0, π), which is the same point as X on the square lattice.
PATH = np.array([(kx, ky) for ky in (0, np.pi) for kx in np.linspace(0, np.pi, 21)])
ON_PATH = {"Γ": 0, "X": 20, "Π": 41}
TICKS = {0: "Γ", 20.5: "X", 41: "Π"}

# The Lanczos steps of the map with tn, for each operator and ky. With tn the band of removal is
# narrower than that of addition, and addition has little weight at ky = 0.
STEPS_WITH_TN = {("Cdag_up", np.pi): 50, ("Cdag_up", 0): 40, ("C_up", np.pi): 30, ("C_up", 0): 30}


class Cylinder:
    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name = study, name
        self.lattice = ts.Cylinder(10 if study.is_full else 2, 4)
        self.medium, self.large, self.paper = (400, 1000, 2000) if study.is_full else (16, 32, 32)
        self.steps = 50 if study.is_full else 8
        self.t, self.tn = HOPPINGS[name]
        # Broadened spectra need neither a stored Krylov basis nor double precision.
        resources = ts.Resources(
            memory="18 GB",
            store_basis=False,
            checkpoint=study.folder / "checkpoints",
            checkpoint_seconds=900,  # one takes up to 5 GB
        )
        self.lean = {"resources": resources, "precision": "single"}

    def state(self, bond_dim: int, added: int = 0) -> ts.GroundState:
        def search() -> ts.GroundState:
            model = ts.models.hubbard(self.lattice, t=self.t, tn=self.tn, U=U)
            sector = {"N": len(self.lattice) + added, "S": abs(added) / 2}
            # A doped state gives only its energy, and a quick run is too small on purpose.
            checks, resources = self.study.is_full and not added, self.lean["resources"]
            options = {"average": False, "checks": checks, "resources": resources}
            return ts.ground_state(model, bond_dim, sector, **options)

        return self.study.result(f"{self.name}-state-{bond_dim}{added:+d}", search)

    def edges(self, bond_dim: int) -> tuple[float, float]:
        """The energies to remove and to add a particle, from DMRG. Without tn they sum to U."""
        energy = self.state(bond_dim).energy
        upper = self.state(bond_dim, +1).energy - energy
        return energy - self.state(bond_dim, -1).energy if self.tn else U - upper, upper

    @cached_property
    def mu(self) -> float:
        return sum(self.edges(self.medium)) / 2 if self.tn else U / 2

    def cuts(self, bond_dim: int) -> dict[str, ts.ModeGreensFunction]:
        """At the POINTS. They share one state, which is not needed if all are known."""
        state = cache(lambda: self.state(bond_dim))
        return {
            point: self.study.result(
                f"{self.name}-k{k[0]:.2f},{k[1]:.2f}-{bond_dim}-{self.steps}",
                lambda k=k: ts.greens_function(state(), k, self.steps, self.mu, **self.lean),
            )
            for point, k in POINTS.items()
        }

    def rings(self, bond_dim: int, name: str, ky: float, steps: int) -> ts.SpectralMatrix:
        """One block run on the rings at all x gives every wave along the open direction."""

        def solve() -> ts.SpectralMatrix:
            operators = [ts.Operator() for _ in range(self.lattice.length)]
            for site, (x, y) in enumerate(self.lattice.positions):
                operators[round(x)].add(np.cos(ky * y) / 2, (name, site))
            return ts.spectral_matrix(self.state(bond_dim), operators, steps=steps, **self.lean)

        return self.study.result(f"{self.name}-rings-{name}-{ky:.2f}-{bond_dim}-{steps}", solve)

    def along_path(self, bond_dim: int) -> tuple[list[ts.analysis.GreensFunction], np.ndarray]:
        """G at each momentum of PATH, and its estimated error as a share of the highest peak."""
        added = self._plane_waves(bond_dim, "Cdag_up")
        # Without tn, removal at k is addition at Π - k, lowered by U. That halves the work.
        sources, shift = (self._plane_waves(bond_dim, "C_up"), 0) if self.tn else (added[::-1], U)
        greens, errors = [], []
        for k, near, far in zip(PATH, added, sources, strict=True):
            # The truncated state breaks that symmetry slightly, so the sum rule sets the weight.
            scale = 1 if self.tn else (1 - near.weights.sum()) / far.weights.sum()
            removed = ts.analysis.Poles(far.frequencies - shift, scale * far.weights)
            green = ts.analysis.GreensFunction(near, removed, mu=self.mu, eps=self._bare_energy(k))
            energies = OMEGA + self.mu
            band = near.error_band(energies, SIGMA) + far.error_band(shift - energies, SIGMA)
            greens.append(green)
            errors.append(band.max() / green.spectral_function(OMEGA, SIGMA, 0).max())
        return greens, np.array(errors)

    def plane(self, kx: float) -> np.ndarray:
        """The coefficients of a plane wave on the rings."""
        length = self.lattice.length
        return np.exp(1j * kx * np.arange(length)) / np.sqrt(length)

    def _plane_waves(self, bond_dim: int, name: str) -> list[ts.Spectrum]:
        """Along PATH. The model is real, so the sign of kx does not matter."""
        blocks = {}
        for ky in np.unique(PATH[:, 1]):
            steps = min(self.steps, STEPS_WITH_TN[name, ky]) if self.tn else self.steps
            blocks[ky] = self.rings(bond_dim, name, ky, steps)
        return [blocks[ky].at(coefficients=self.plane(kx)) for kx, ky in PATH]

    def _bare_energy(self, k: np.ndarray) -> float:
        phases = np.asarray(self.lattice.positions) @ k
        bonds = sum(np.cos(phases[i] - phases[j]) for i, j in self.lattice.bonds)
        return -2 * self.t * bonds / len(phases)
