// At what energies the states lie that H reaches outside the tangent space.
#pragma once

#include <memory>
#include <vector>

#include "tangent/tangent_space.hpp"

namespace tanspec {

// Lanczos coefficients of H - E among the two-site variations of one bond. The first coupling is
// the norm of the start.
struct Recursion {
  std::vector<double> diagonals;
  std::vector<double> couplings;
};

// For each of the inner `bonds`, starting from the two-site residual of the tangent vector there.
template <class Scalar>
std::vector<Recursion> leak_energies(const std::shared_ptr<const TangentSpace<Scalar>>& space,
                                     const Sector& total, const Scalar* vector,
                                     const std::vector<int>& bonds, int steps, const Poll& poll);

}  // namespace tanspec
