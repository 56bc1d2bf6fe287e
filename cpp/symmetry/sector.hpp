// Irreducible representations of Z2 x U(1)^3 x SU(2).
//
// Every supported symmetry is a subgroup: it leaves the labels that it does not conserve at zero.
#pragma once

#include <compare>
#include <cstdlib>

namespace tanspec {

// Whether spins a and b couple to c. All spins in the core are doubled, to be integers.
inline bool spins_couple(int a, int b, int c) {
  return std::abs(a - b) <= c && c <= a + b && (a + b + c) % 2 == 0;
}

struct Sector {
  int parity = 0;
  int fermions = 0;
  int twice_sz = 0;
  int bosons = 0;
  int twice_spin = 0;

  auto operator<=>(const Sector&) const = default;

  [[nodiscard]] Sector dual() const { return {parity, -fermions, -twice_sz, -bosons, twice_spin}; }
};

// The sector with the summed charges of a and b, and the given spin.
inline Sector fuse(const Sector& a, const Sector& b, int twice_spin) {
  return {(a.parity + b.parity) % 2, a.fermions + b.fermions, a.twice_sz + b.twice_sz,
          a.bosons + b.bosons, twice_spin};
}

// Calls visit(c) for each sector c in the product of a and b.
template <class Visit>
void for_each_fusion(const Sector& a, const Sector& b, Visit visit) {
  const int largest = a.twice_spin + b.twice_spin;
  for (int spin = std::abs(a.twice_spin - b.twice_spin); spin <= largest; spin += 2) {
    visit(fuse(a, b, spin));
  }
}

// The squared distance between two sectors, in units of one particle or half a spin.
inline double squared_distance(const Sector& a, const Sector& b) {
  const auto square = [](double difference) { return difference * difference; };
  return square(a.fermions - b.fermions) + square(a.twice_sz - b.twice_sz) +
         square(a.bosons - b.bosons) + square(a.twice_spin - b.twice_spin);
}

}  // namespace tanspec
