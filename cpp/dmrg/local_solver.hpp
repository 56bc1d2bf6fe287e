// One-site problems: the lowest eigenvector, and evolution in imaginary time.
#pragma once

#include "linalg/dense.hpp"

namespace tanspec {

struct SolverLimits {
  int products = 20;
  double tolerance = 1e-10;  // on the residual's norm
  double reduction = 0;      // or on its ratio to the first residual
  int restarts = 0;          // of an evolution that needs more products
};

struct Solution {
  double energy = 0;
  double drop = 0;  // of the energy
  double first_residual = 0;
  int products = 0;
};

// Improves `vector` in place by the Lanczos method, and normalises it.
template <class Scalar>
Solution lower(const LinearMap<Scalar>& apply, Vector<Scalar>& vector, const SolverLimits& limits);

// Replaces `vector` by exp(-time H) vector, normalised, and returns the logarithm of the factor by
// which its norm has grown. `limits.tolerance` bounds the error.
template <class Scalar>
double evolve(const LinearMap<Scalar>& apply, Vector<Scalar>& vector, double time,
              const SolverLimits& limits);

}  // namespace tanspec
