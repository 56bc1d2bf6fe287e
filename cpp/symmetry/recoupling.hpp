// The one coefficient that reduced contractions need.
#pragma once

#include "symmetry/sector.hpp"

namespace tanspec {

// The general case of the function below, for allowed couplings.
double recoupling_of_spins(int a, int b, int c, int total, int ab, int bc);

// The overlap <(a b) ab, c; total | a, (b c) bc; total> of two ways to couple three spins, with
// Condon-Shortley phases. Spins are doubled. Zero where a coupling is forbidden.
inline double recoupling(int a, int b, int c, int total, int ab, int bc) {
  if (!spins_couple(a, b, ab) || !spins_couple(ab, c, total) || !spins_couple(b, c, bc) ||
      !spins_couple(a, bc, total)) {
    return 0.0;
  }
  if (a == 0 || b == 0 || c == 0 || total == 0) return 1.0;
  return recoupling_of_spins(a, b, c, total, ab, bc);
}

}  // namespace tanspec
