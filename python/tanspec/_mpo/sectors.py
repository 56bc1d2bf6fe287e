"""From the quantum numbers a user names to a sector that exists."""

from collections.abc import Mapping, Sequence

from tanspec import _checks
from tanspec._mpo.sites import Boson, Electron, Fermion, Site, Spin
from tanspec._mpo.symmetry import Sector, Symmetry, boson_key, symmetry_name


def checked_sector(sector: object) -> dict[str, object]:
    """The user's `sector` argument as a dictionary."""
    if sector is None:
        return {}
    if not isinstance(sector, Mapping):
        raise ValueError(
            f"sector must be a dictionary such as {{'N': 8, 'S': 0}}, not {_checks.shown(sector)}"
        )
    return dict(sector)


def resolve_sector(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object]
) -> tuple[Sector, dict[str, float]]:
    """The sector, and all its quantum numbers by name, with defaults for those not named."""
    modes = sum(2 * isinstance(site, Electron) + isinstance(site, Fermion) for site in sites)
    _check_conserved(sites, symmetry, named, has_fermions=modes > 0)
    resolved: dict[str, float] = {}
    charge = bosons = spin = 0
    parity = _number(named, "parity", 1, default=modes // 2 % 2)
    if symmetry.fermions:
        half_filling = modes // 2 + (modes // 2 + parity) % 2
        charge = resolved["N"] = _number(named, "N", modes, default=half_filling)
        if "parity" in named and charge % 2 != parity:
            raise ValueError(f"the sector N = {charge} has parity = {charge % 2}, not {parity}")
    elif modes:
        charge = parity
        if "parity" not in named and not _has_named_spin(sites, symmetry, named, parity):
            charge = 1 - parity if _has_named_spin(sites, symmetry, named, 1 - parity) else parity
        resolved["parity"] = charge
    if symmetry.bosons:
        cutoffs, key = [site.n_max for site in sites if isinstance(site, Boson)], boson_key(sites)
        bosons = resolved[key] = _number(named, key, sum(cutoffs), default=len(cutoffs) // 2)
    if symmetry.su2 or symmetry.sz:
        key, allowed = "S" if symmetry.su2 else "Sz", _spins(sites, symmetry, charge)
        spin = min(value for value in allowed if value >= 0)
        if key in named:
            spin = _checks.twice_half_integer(f"{key} of the sector", named[key])
        if spin not in allowed:
            given = "".join(f" with {name} = {value}" for name, value in resolved.items())
            raise ValueError(
                f"there is no sector {key} = {named[key]}{given} on these {len(sites)} sites; "
                f"the sectors that exist are {key} = {_listed([v / 2 for v in allowed])}"
            )
        resolved[key] = spin / 2 if spin % 2 else spin // 2
    return (charge, spin * symmetry.sz, bosons, spin * symmetry.su2), resolved


def _check_conserved(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object], has_fermions: bool
) -> None:
    quantities = [
        ("N", symmetry.fermions),
        ("parity", has_fermions),
        (boson_key(sites), symmetry.bosons),
        ("S", symmetry.su2),
        ("Sz", symmetry.sz),
    ]
    conserved = [name for name, is_conserved in quantities if is_conserved]
    for key in named:
        if key not in conserved:
            mend = f"name only {', '.join(conserved)}" if conserved else "leave the sector out"
            if key == "Sz" and symmetry.su2:
                mend += ", or use symmetry='auto'"
            if key == "S" and "Sz" in named:
                mend += " (S and Sz cannot be named together)"
            raise ValueError(
                f"the sector names {_checks.shown(key)}, which is not a conserved quantum number "
                f"of this model under the symmetry {symmetry_name(symmetry, sites)!r}; {mend}"
            )


def _number(named: Mapping[str, object], key: str, largest: int, default: int) -> int:
    value = _checks.finite_real(f"{key} of the sector", named.get(key, default))
    if not (value.is_integer() and 0 <= value <= largest):
        raise ValueError(
            f"there is no sector {key} = {value:g}; "
            f"the sectors that exist are {key} = {_listed(range(largest + 1))}"
        )
    return int(value)


def _has_named_spin(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object], parity: int
) -> bool:
    """Whether the spin that was named, if any, occurs with this parity."""
    return all(
        _checks.twice_half_integer(f"{key} of the sector", named[key])
        in _spins(sites, symmetry, parity)
        for key in named.keys() & {"S", "Sz"}
    )


def _spins(sites: Sequence[Site], symmetry: Symmetry, charge: int) -> list[int]:
    """The values of 2S, or 2Sz, that go with a fermion number or parity, ascending."""
    local = [round(2 * site.spin) for site in sites if isinstance(site, Spin)]
    orbitals = sum(isinstance(site, Electron) for site in sites)
    spinless = sum(isinstance(site, Fermion) for site in sites)
    most_unpaired: dict[int, int] = {}  # for even and for odd numbers of electrons
    for electrons in range(2 * orbitals + 1):
        rest = charge - electrons if symmetry.fermions else (charge - electrons) % 2
        if 0 <= rest <= spinless:
            unpaired = min(electrons, 2 * orbitals - electrons)
            most_unpaired[electrons % 2] = max(unpaired, most_unpaired.get(electrons % 2, 0))
    values: set[int] = set()
    for unpaired in most_unpaired.values():
        highest = sum(local) + unpaired
        # One large spin cannot be screened by more than all the others together.
        lowest = max(2 * max(local, default=0) - highest, highest % 2)
        values.update(range(lowest if symmetry.su2 else -highest, highest + 1, 2))
    return sorted(values)


def _listed(values: Sequence[float]) -> str:
    if len(values) > 12:
        return f"{_listed(values[:3])}, ..., {values[-1]:.10g}"
    return ", ".join(f"{value:.10g}" for value in values)
