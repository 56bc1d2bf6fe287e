#include "symmetry/recoupling.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace tanspec {
namespace {

using Spins = std::array<int, 6>;

// A cache in which each slot holds the newest of the coefficients that hash to it.
constexpr unsigned kSlotBits = 14;
struct Slot {
  Spins spins{-1};
  double value = 0;
};

std::size_t slot_of(const Spins& spins) {
  constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15U;
  std::uint64_t hash = 0;
  for (const int spin : spins) hash = hash * 1021 + spin;
  return hash * kGoldenRatio >> (64 - kSlotBits);
}

long double log_factorial(int n) {
  thread_local std::vector<long double> table{0.0L};
  while (table.size() <= static_cast<std::size_t>(n)) {
    table.push_back(table.back() + std::log(static_cast<long double>(table.size())));
  }
  return table[n];
}

long double log_triangle(int a, int b, int c) {
  return (log_factorial((a + b - c) / 2) + log_factorial((a - b + c) / 2) +
          log_factorial((b + c - a) / 2) - log_factorial((a + b + c) / 2 + 1)) /
         2;
}

// Racah's sum for {a b c; d e f}. It has few terms, and so little cancellation, because one of the
// spins always belongs to a site or to an operator.
long double wigner_6j(const Spins& spins) {
  const auto [a, b, c, d, e, f] = spins;
  const std::array triads{(a + b + c) / 2, (a + e + f) / 2, (d + b + f) / 2, (d + e + c) / 2};
  const std::array quads{(a + b + d + e) / 2, (b + c + e + f) / 2, (a + c + d + f) / 2};
  const long double prefactor =
      log_triangle(a, b, c) + log_triangle(a, e, f) + log_triangle(d, b, f) + log_triangle(d, e, c);
  long double sum = 0;
  for (int z = std::ranges::max(triads); z <= std::ranges::min(quads); ++z) {
    long double term = prefactor + log_factorial(z + 1);
    for (const int triad : triads) term -= log_factorial(z - triad);
    for (const int quad : quads) term -= log_factorial(quad - z);
    sum += z % 2 == 0 ? std::exp(term) : -std::exp(term);
  }
  return sum;
}

}  // namespace

double recoupling_of_spins(int a, int b, int c, int total, int ab, int bc) {
  thread_local std::vector<Slot> known(std::size_t{1} << kSlotBits);
  const Spins spins{a, b, ab, c, total, bc};
  Slot& slot = known[slot_of(spins)];
  if (slot.spins != spins) {
    const int sign = (a + b + c + total) / 2 % 2 == 0 ? 1 : -1;
    slot = {spins,
            static_cast<double>(sign * std::sqrt((ab + 1.0L) * (bc + 1.0L)) * wigner_6j(spins))};
  }
  return slot.value;
}

}  // namespace tanspec
