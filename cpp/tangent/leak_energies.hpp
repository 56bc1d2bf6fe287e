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

// H between the complement at a `site` and that of the other side at the next one.
template <class Scalar>
struct TwoSiteProblem {
  const Mpo& hamiltonian;
  int site;
  const Environment<Scalar>& before;
  const BlockTensor<Scalar>& complement;
  const Environment<Scalar>& beyond;  // of the other complement
  double energy;                      // of the state, between such environments
};

template <class Scalar>
Recursion recursion_of(BlockTensor<Scalar> leak, const TwoSiteProblem<Scalar>& problem, int steps,
                       const Poll& poll);

// For each of the inner `bonds`, starting from the two-site residual of the tangent vector there.
template <class Scalar>
std::vector<Recursion> leak_energies(const std::shared_ptr<const TangentSpace<Scalar>>& space,
                                     const Sector& total, const Scalar* vector,
                                     const std::vector<int>& bonds, int steps, const Poll& poll);

}  // namespace tanspec
