// Geometric series of a linear map.
#pragma once

#include "linalg/dense.hpp"

namespace tanspec {

struct SeriesReport {
  double residual = 0;  // over the norm of the first term
  int products = 0;
};

// Replaces y by y + T y + T² y + .., which solves (1 - T) x = y, by one cycle of GMRES.
template <class Scalar>
SeriesReport sum_series(const LinearMap<Scalar>& ratio, Vector<Scalar>& vector, double tolerance,
                        int most_products);

}  // namespace tanspec
