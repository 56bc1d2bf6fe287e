#include "linalg/blas.hpp"

#include <algorithm>

#include "linalg/fortran.hpp"

namespace tanspec {
namespace {

const char* flag(Form form) {
  return form == Form::plain ? "N" : "C";
}

}  // namespace

template <class Scalar>
void gemm(Shape shape, Factor<Scalar> left, Factor<Scalar> right, const Destination<Scalar>& out) {
  if (shape.rows == 0 || shape.cols == 0) return;
  const Scalar keep(out.overwrite ? 0 : 1);
  left.stride = std::max(left.stride, 1);
  right.stride = std::max(right.stride, 1);
  const auto call = [&](auto routine) {
    routine(flag(left.form), flag(right.form), &shape.rows, &shape.cols, &shape.inner,
            &out.coefficient, left.data, &left.stride, right.data, &right.stride, &keep, out.data,
            &out.stride, 1, 1);
  };
  if constexpr (std::is_same_v<Scalar, Complex>) {
    call(TANSPEC_BLAS(zgemm_));
  } else if constexpr (std::is_same_v<Scalar, double>) {
    call(TANSPEC_BLAS(dgemm_));
  } else if constexpr (is_complex<Scalar>) {
    call(TANSPEC_BLAS(cgemm_));
  } else {
    call(TANSPEC_BLAS(sgemm_));
  }
}

template <class Scalar>
void gemv(Shape shape, Factor<Scalar> matrix, const Scalar* vector,
          const Destination<Scalar>& out) {
  const Scalar keep(out.overwrite ? 0 : 1);
  const int step = 1;
  const auto call = [&](auto routine) {
    routine(flag(matrix.form), &shape.rows, &shape.cols, &out.coefficient, matrix.data,
            &matrix.stride, vector, &step, &keep, out.data, &step, 1);
  };
  if constexpr (std::is_same_v<Scalar, Complex>) {
    call(TANSPEC_BLAS(zgemv_));
  } else if constexpr (std::is_same_v<Scalar, double>) {
    call(TANSPEC_BLAS(dgemv_));
  } else if constexpr (is_complex<Scalar>) {
    call(TANSPEC_BLAS(cgemv_));
  } else {
    call(TANSPEC_BLAS(sgemv_));
  }
}

void set_blas_threads([[maybe_unused]] int threads) {
#ifdef TANSPEC_SCIPY_OPENBLAS
  if (scipy_openblas_get_num_threads() != threads) scipy_openblas_set_num_threads(threads);
#endif
}

#define INSTANTIATE_GEMM(S) template void gemm(Shape, Factor<S>, Factor<S>, const Destination<S>&);
TANSPEC_FOR_EACH_PRECISION(INSTANTIATE_GEMM)
#define INSTANTIATE_GEMV(S) template void gemv(Shape, Factor<S>, const S*, const Destination<S>&);
TANSPEC_FOR_EACH_PRECISION(INSTANTIATE_GEMV)

}  // namespace tanspec
