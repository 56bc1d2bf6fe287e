// Products with a few very long vectors, on the core's own threads.
//
// NumPy could do these, but its BLAS threads would go on spinning while the core works.
#pragma once

#include "linalg/dense.hpp"

namespace tanspec {

// `count` vectors of one length, one after another.
template <class Scalar>
struct Vectors {
  Scalar* data;
  Index length;
  int count;
};

// out[i, j] = <first_i | second_j>
template <class Scalar>
Matrix<Scalar> inner_products(Vectors<const Scalar> first, Vectors<const Scalar> second);

// out_j += sum_i basis_i coefficients[i, j]
template <class Scalar>
void add_combinations(Vectors<const Scalar> basis, const Matrix<Scalar>& coefficients,
                      Vectors<Scalar> out);

}  // namespace tanspec
