// Products of column-major matrices.
#pragma once

#include <cstdint>

#include "linalg/scalar.hpp"

namespace tanspec {

enum class Form : std::uint8_t { plain, adjoint };

template <class Scalar>
struct Factor {
  const Scalar* data;
  int stride;
  Form form = Form::plain;
};

// A place that receives `coefficient` times a result.
template <class Scalar>
struct Destination {
  Scalar* data;
  int stride;
  Scalar coefficient = 1;
  bool overwrite = true;
};

struct Shape {
  int rows;
  int cols;
  int inner = 0;
};

template <class Scalar>
void gemm(Shape shape, Factor<Scalar> left, Factor<Scalar> right, const Destination<Scalar>& out);

// out (+)= coefficient * matrix * vector. `shape` is that of the matrix as stored.
template <class Scalar>
void gemv(Shape shape, Factor<Scalar> matrix, const Scalar* vector, const Destination<Scalar>& out);

// Sets the thread count of the bundled OpenBLAS, which nobody else uses. A system BLAS is shared,
// and is left alone.
void set_blas_threads(int threads);

}  // namespace tanspec
