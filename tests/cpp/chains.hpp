// Two models written out by hand, for programs that run without Python.
#pragma once

#include <cmath>
#include <memory>

#include "dmrg/dmrg.hpp"
#include "tangent/tangent_space.hpp"

namespace tanspec::chains {

inline constexpr Sector kSpinHalf{.twice_spin = 1};
inline constexpr Sector kSpinOne{.twice_spin = 2};

// Cuts a uniform MPO, whose first channel is `start` and whose last is `done`, to a finite chain.
inline Mpo open_chain(int length, const Site& site, const std::vector<Sector>& channels,
                      const std::vector<MpoEntry>& entries) {
  const int done = count(channels) - 1;
  Mpo mpo{std::vector(length, site), std::vector(length + 1, MpoBond{channels, 0, done}),
          std::vector(length, entries)};
  mpo.bonds.front() = {{channels.front()}, 0, kAbsent};
  mpo.bonds.back() = {{Sector{}}, kAbsent, 0};
  std::erase_if(mpo.entries.front(), [](const MpoEntry& entry) { return entry.in != 0; });
  std::erase_if(mpo.entries.back(), [&](const MpoEntry& entry) { return entry.out != done; });
  for (MpoEntry& entry : mpo.entries.back()) entry.out = 0;
  mpo.validate();
  return mpo;
}

// The spin-1/2 Heisenberg chain under SU(2).
inline Mpo heisenberg(int length) {
  const double spin = std::sqrt(0.75);
  return open_chain(
      length, {kSpinHalf}, {{}, kSpinOne, {}},
      {{0, 0, 0, 0, 1, 1.0}, {0, 0, 0, 1, 1, spin}, {1, 0, 0, 2, 1, -spin}, {2, 0, 0, 2, 1, 1.0}});
}

// The spin of the first site, as an operator of rank 1.
inline Mpo first_spin(int length) {
  Mpo mpo = overlap_mpo(std::vector(length, Site{kSpinHalf}));
  mpo.bonds.front().channels = {kSpinOne};
  mpo.entries.front().front().value = std::sqrt(0.75);
  return mpo;
}

// Spinless fermions that hop with a phase, under U(1).
inline Mpo free_fermions(int length, double phase) {
  const Sector particle{.parity = 1, .fermions = 1};
  const Complex hopping = -std::polar(1.0, phase);
  return open_chain(length, {{}, particle}, {{}, particle.dual(), particle, {}},
                    {{0, 0, 0, 0, 0, 1.0},
                     {0, 1, 1, 0, 0, 1.0},
                     {3, 0, 0, 3, 0, 1.0},
                     {3, 1, 1, 3, 0, 1.0},
                     {0, 0, 1, 1, 0, 1.0},
                     {1, 1, 0, 3, 0, hopping},
                     {0, 1, 0, 2, 0, 1.0},
                     {2, 0, 1, 3, 0, std::conj(hopping)}});
}

// The tangent space after a fixed number of sweeps. The package's own schedule is in Python.
template <class Scalar>
std::shared_ptr<const TangentSpace<Scalar>> solve(const Mpo& hamiltonian, const Sector& target,
                                                  int bond_dim, int sweeps,
                                                  const std::vector<Mps<Scalar>>& avoid = {},
                                                  const std::string& scratch = "") {
  Random random(1);  // NOLINT(bugprone-random-generator-seed)
  const Reach reach(hamiltonian.sites, {}, target);
  Dmrg<Scalar> dmrg(hamiltonian, {reach.random_state<Scalar>(random)}, avoid, 10, scratch, {});
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    const int expansion = sweep + 1 < sweeps ? 8 + bond_dim / 4 : 0;
    dmrg.sweep({.bond_dim = bond_dim,
                .expansion = expansion,
                .mixing = 1e-2,
                .solver = {20, 1e-13, 1e-2},
                .seed = random()},
               {});
  }
  auto bases = std::make_shared<const Bases<Scalar>>(dmrg.filled_bases(bond_dim, random(), {}));
  return std::make_shared<const TangentSpace<Scalar>>(hamiltonian, std::move(bases), scratch,
                                                      Poll{});
}

}  // namespace tanspec::chains
