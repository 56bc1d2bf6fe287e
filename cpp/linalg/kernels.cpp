#include "linalg/kernels.hpp"

#include "linalg/avx512.hpp"
#include "linalg/dense.hpp"
#include "linalg/storage.hpp"

namespace tanspec {

template <class Scalar>
void scatter(Shape shape, Factor<Scalar> source, std::span<const Destination<Scalar>> outputs) {
#ifdef TANSPEC_HAS_AVX512_KERNELS
  if constexpr (!is_complex<Scalar>) {
    if (avx512::is_usable()) {
      avx512::scatter(shape, source, outputs);
      return;
    }
  }
#endif
  using Stride = Eigen::OuterStride<>;
  using Input = Eigen::Map<const Matrix<Scalar>, 0, Stride>;
  const auto spread = [&](const auto& input) {
    for (const auto& out : outputs) {
      Eigen::Map<Matrix<Scalar>, 0, Stride> output(out.data, shape.rows, shape.cols,
                                                   Stride(out.stride));
      if (out.overwrite) {
        output = out.coefficient * input;
      } else {
        output += out.coefficient * input;
      }
    }
  };
  if (source.form == Form::plain) {
    spread(Input(source.data, shape.rows, shape.cols, Stride(source.stride)));
  } else {
    spread(Input(source.data, shape.cols, shape.rows, Stride(source.stride)).adjoint());
  }
}

template <class Scalar>
void scatter_product(const Product<Scalar>& product, [[maybe_unused]] const Product<Scalar>& next,
                     std::span<const Destination<Scalar>> outputs) {
#ifdef TANSPEC_HAS_AVX512_KERNELS
  if constexpr (!is_complex<Scalar>) {
    if (avx512::is_usable()) {
      avx512::scatter_product(product, next, outputs);
      return;
    }
  }
#endif
  const auto& [shape, left, right] = product;
  if (outputs.size() == 1) {
    gemm(shape, left, right, outputs.front());
    return;
  }
  thread_local Storage<Scalar> workspace;
  Scalar* const result = workspace.reserve(Index{shape.rows} * shape.cols);
  gemm<Scalar>(shape, left, right, {result, shape.rows});
  scatter<Scalar>(shape, {result, shape.rows}, outputs);
}

#define INSTANTIATE(S)                                                      \
  template void scatter(Shape, Factor<S>, std::span<const Destination<S>>); \
  template void scatter_product(const Product<S>&, const Product<S>&,       \
                                std::span<const Destination<S>>);
TANSPEC_FOR_EACH_PRECISION(INSTANTIATE)

}  // namespace tanspec
