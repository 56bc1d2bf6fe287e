"""The section of a job that describes the model."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from tanspec import _checks, models
from tanspec._jobs.couplings import Array, ComplexArray, CouplingKeys
from tanspec._jobs.expressions import real_number
from tanspec._jobs.foreign import HPhiSection, WannierSection
from tanspec._jobs.sections import (
    Label,
    Real,
    Section,
    listed,
    one_of,
    whole,
    with_defaults,
    within,
)
from tanspec._jobs.terms import TermSection, check_size
from tanspec._jobs.text import known_name
from tanspec._mpo.charges import parts_of
from tanspec._mpo.model import Model, redefined
from tanspec._mpo.symmetry import NAMES
from tanspec.lattices._lattice import MAX_SITES, Lattice
from tanspec.sites import TJ, Boson, Electron, Fermion, Site, Spin

_READY = (
    *("heisenberg", "xxz", "haldane_shastry", "aklt", "kitaev"),
    *("hubbard", "t_j", "kondo", "kanamori", "bose_hubbard"),
)
_PARAMETERS = (
    *("J", "Jz", "h", "spin", "K", "Gamma", "Gamma_prime", "axes"),
    *("t", "U", "tn", "tp", "V", "n_max", "orbitals", "U_prime"),
)


def site_of(text: object) -> Site:
    """From "spin 1/2", "electron", "tJ", "fermion" or "boson 3"."""
    name, _, size = text.strip().partition(" ") if isinstance(text, str) else (text, "", "")
    kind = known_name("site", name, ("spin", "electron", "tj", "fermion", "boson"))
    if kind == "spin":
        return Spin(real_number(size or 0.5))
    if kind == "boson" and size.strip().isdecimal():
        return Boson(int(size))
    if kind == "boson" and not size:
        return Boson()
    if size:
        raise ValueError(
            "a site is such as 'spin 1/2', 'electron', 'tJ', 'fermion', 'boson' or 'boson 3' "
            f"(its n_max), not {_checks.shown(text)}"
        )
    return {"electron": Electron(), "tj": TJ(), "fermion": Fermion()}[kind]


def _site_names(value: object) -> list[str]:
    sizes = ((site, vars(site).values()) for site in map(site_of, listed(value)))
    return [" ".join([type(site).__name__.lower(), *map(str, size)]) for site, size in sizes]


class ChargeSection(Section):
    name: Label
    terms: Annotated[list[TermSection], BeforeValidator(listed)]

    def declare(self, model: Model) -> None:
        terms = [term for section in self.terms for term in section.terms(model.lattice)]
        model.conserve(self.name, parts_of(terms))


class ModelSection(CouplingKeys):
    name: Annotated[str, one_of(*_READY, "custom")] = "custom"
    symmetry: Annotated[str, one_of("auto", *NAMES)] = "auto"
    J: Real | None = None
    Jz: Real | None = None
    h: Real | None = None
    spin: Real | None = None
    t: ComplexArray = None
    U: Real | None = None
    tn: Real | None = None
    tp: Real | None = None
    K: Array = None
    Gamma: Real | None = None
    Gamma_prime: Real | None = None
    axes: Annotated[str, one_of("cartesian", "octahedral")] | None = None
    V: Real | None = None
    n_max: Annotated[int, whole(1, MAX_SITES)] | None = None
    orbitals: Annotated[int, whole(1, MAX_SITES)] | None = None
    U_prime: Real | None = None
    wannier90: WannierSection | None = None
    hphi: HPhiSection | None = None
    sites: Annotated[list[str], BeforeValidator(_site_names)] | None = None
    terms: Annotated[list[TermSection], BeforeValidator(listed)] = Field(default_factory=list)
    conserve: Annotated[list[ChargeSection], BeforeValidator(listed)] | None = None

    @model_validator(mode="after")
    def _fits_name(self) -> Self:
        if self.name != "custom":
            self.refuse(("sites", "wannier90", "hphi"), f"the model {self.name} has its own sites")
            with_defaults(self, _PARAMETERS, getattr(models, self.name), f"the model {self.name}")
        elif len(self.given("sites", "wannier90", "hphi")) > 1:
            raise ValueError("give only one of sites, wannier90 and hphi")
        elif not (
            self.wannier90 or self.hphi or (self.sites and (self.terms or self.has_couplings))
        ):
            raise ValueError(
                f"give a name ({', '.join(_READY)}), a file as wannier90 or hphi, or else "
                "sites and terms"
            )
        else:
            self.refuse(_PARAMETERS, "a custom model has its couplings in its terms")
        return self

    def build(self, lattice: Lattice | None) -> Model:
        if self.hphi is not None:
            model = redefined(self.hphi.read(lattice)[0], symmetry=self.symmetry)
        elif lattice is None:
            raise ValueError("the section [lattice] is missing")
        elif self.wannier90 is not None:
            model = self.wannier90.model(lattice, self.symmetry)
        elif self.sites is None:
            ready = getattr(models, self.name)
            model = ready(lattice, symmetry=self.symmetry, **self.given(*_PARAMETERS))
        else:
            cells, rest = divmod(len(lattice), len(self.sites))
            if rest:
                raise ValueError(f"{len(self.sites)} sites do not repeat to fill {len(lattice)}")
            model = Model(lattice, [site_of(name) for name in self.sites] * cells, self.symmetry)
        check_size(model.lattice, self.terms + [t for c in self.conserve or [] for t in c.terms])
        for index, section in enumerate(self.terms):
            with within(f"terms[{index}]"):
                for coefficient, factors in section.terms(model.lattice):
                    model.add(coefficient, *factors)
        for index, charge in enumerate(self.conserve or []):
            with within(f"conserve[{index}]"):
                charge.declare(model)
        return self.completed(model)
