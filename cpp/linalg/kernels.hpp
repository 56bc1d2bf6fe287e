// The inner loops of a replay: one result, added to several places.
#pragma once

#include <span>

#include "linalg/blas.hpp"

namespace tanspec {

// Adds `source` to each output. `shape` is that of the outputs.
template <class Scalar>
void scatter(Shape shape, Factor<Scalar> source, std::span<const Destination<Scalar>> outputs);

// Adds `left * right` to each output.
template <class Scalar>
void scatter_product(Shape shape, Factor<Scalar> left, Factor<Scalar> right,
                     std::span<const Destination<Scalar>> outputs);

}  // namespace tanspec
