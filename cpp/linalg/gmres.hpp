// Geometric series of a linear map.
#pragma once

#include "linalg/dense.hpp"

namespace tanspec {

// Replaces y by y + T y + T² y + .., which solves (1 - T) x = y, by one cycle of GMRES.
// Returns the residual over the norm of y.
template <class Scalar>
double sum_series(const LinearMap<Scalar>& ratio, Vector<Scalar>& vector, double tolerance,
                  int most_products);

}  // namespace tanspec
