// The inner loops of a replay: one result, added to several places.
#pragma once

#include <span>

#include "linalg/blas.hpp"

namespace tanspec {

// Adds `source` to each output. `shape` is that of the outputs.
template <class Scalar>
void scatter(Shape shape, Factor<Scalar> source, std::span<const Destination<Scalar>> outputs);

template <class Scalar>
struct Product {
  Shape shape;
  Factor<Scalar> left;
  Factor<Scalar> right;
};

// Adds the product to each output. The factors of the `next` one, if not null, are prefetched.
template <class Scalar>
void scatter_product(const Product<Scalar>& product, const Product<Scalar>& next,
                     std::span<const Destination<Scalar>> outputs);

}  // namespace tanspec
