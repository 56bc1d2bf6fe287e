#include "linalg/avx512.hpp"

#ifdef TANSPEC_HAS_AVX512_KERNELS
#include <cstdlib>
#include <string_view>

#include "linalg/avx512_registers.hpp"

namespace tanspec::avx512 {
namespace {

template <class Real>
TANSPEC_AVX512 void scatter_plain(Shape shape, Factor<Real> source,
                                  std::span<const Destination<Real>> outputs) {
  using R = Register<Real>;
  const Index whole = shape.rows / R::kLanes * R::kLanes;
  const Mask<Real> rest = first_lanes<Real>(shape.rows - whole);
  for (Index col = 0; col < shape.cols; ++col) {
    const Real* column = source.data + col * source.stride;
    for (const auto [data, stride, factor, overwrite] : outputs) {
      const auto coefficient = R::repeat(factor);
      // With an empty mask, nothing is read.
      const Mask<Real> kept = overwrite ? 0 : kAllLanes<Real>;
      Real* const place = data + col * stride;
      for (Index row = 0; row < whole; row += R::kLanes) {
        __builtin_prefetch(column + 2 * Index{source.stride} + row, 0, 2);
        __builtin_prefetch(place + 2 * Index{stride} + row, 0, 2);
        R::store(place + row, kAllLanes<Real>,
                 R::multiply_add(R::load(column + row, kAllLanes<Real>), coefficient,
                                 R::load(place + row, kept)));
      }
      R::store(place + whole, rest,
               R::multiply_add(R::load(column + whole, rest), coefficient,
                               R::load(place + whole, rest & kept)));
    }
  }
}

template <class Real>
TANSPEC_AVX512 void scatter_adjoint(Shape shape, Factor<Real> source,
                                    std::span<const Destination<Real>> outputs) {
  using R = Register<Real>;
  for (Index col = 0; col < shape.cols; col += R::kLanes) {
    const Index cols = std::min(R::kLanes, shape.cols - col);
    for (Index row = 0; row < shape.rows; row += R::kLanes) {
      Square<Real> square;
      load_transposed(source.data + col + row * source.stride, source.stride, cols,
                      shape.rows - row, square);
      const Mask<Real> mask = first_lanes<Real>(shape.rows - row);
      for (const auto [data, stride, factor, overwrite] : outputs) {
        const Mask<Real> kept = overwrite ? 0 : mask;
        TANSPEC_UNROLLED
        for (Index lane = 0; lane < R::kLanes; ++lane) {
          if (lane >= cols) continue;
          Real* const place = data + (col + lane) * stride + row;
          __builtin_prefetch(place + R::kLanes * stride, 0, 2);
          R::store(place, mask,
                   R::multiply_add(square.rows[lane], R::repeat(factor), R::load(place, kept)));
        }
      }
    }
  }
}

}  // namespace

bool is_usable() {
  static const bool usable = [] {
    const char* choice = std::getenv("TANSPEC_KERNELS");
    return __builtin_cpu_supports("avx512f") != 0 &&
           (choice == nullptr || std::string_view(choice) != "blas");
  }();
  return usable;
}

template <class Real>
void scatter(Shape shape, Factor<Real> source, std::span<const Destination<Real>> outputs) {
  if (source.form == Form::plain) {
    scatter_plain(shape, source, outputs);
  } else {
    scatter_adjoint(shape, source, outputs);
  }
}

template void scatter(Shape, Factor<float>, std::span<const Destination<float>>);
template void scatter(Shape, Factor<double>, std::span<const Destination<double>>);

}  // namespace tanspec::avx512
#endif
