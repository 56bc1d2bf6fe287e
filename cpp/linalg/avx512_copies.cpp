#include "linalg/avx512.hpp"

#ifdef TANSPEC_HAS_AVX512_KERNELS
#include <cstdlib>
#include <string_view>

#include "linalg/avx512_registers.hpp"

namespace tanspec::avx512 {
namespace {

// So much of the source stays in the first-level cache while it goes to each output in turn.
constexpr int kChunkElements = 1024;

template <class Real, bool Overwrites>
TANSPEC_AVX512 inline void add_columns(Index rows, Index cols, const Real* source,
                                       Index source_stride, Real* place, Index stride,
                                       Real factor) {
  using R = Register<Real>;
  const Index last = (rows - 1) / R::kLanes * R::kLanes;
  const Mask<Real> rest = first_lanes<Real>(rows - last);
  const auto coefficient = R::repeat(factor);
  const auto add = [&](Index row, Mask<Real> mask) TANSPEC_AVX512 {
    const auto old = Overwrites ? R::repeat(0) : R::load(place + row, mask);
    R::store(place + row, mask, R::multiply_add(R::load(source + row, mask), coefficient, old));
  };
  for (Index col = 0; col < cols; ++col, source += source_stride, place += stride) {
    for (Index row = 0; row < last; row += R::kLanes) add(row, kAllLanes<Real>);
    add(last, rest);
  }
}

template <class Real>
TANSPEC_AVX512 void scatter_plain(Shape shape, Factor<Real> source,
                                  std::span<const Destination<Real>> outputs) {
  if (shape.rows == 0) return;
  const Index chunk = outputs.size() == 1 ? shape.cols : 1 + kChunkElements / shape.rows;
  for (Index col = 0; col < shape.cols; col += chunk) {
    const Index cols = std::min(chunk, shape.cols - col);
    for (const auto [data, stride, factor, overwrite] : outputs) {
      (overwrite ? add_columns<Real, true>
                 : add_columns<Real, false>)(shape.rows, cols, source.data + col * source.stride,
                                             source.stride, data + col * stride, stride, factor);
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
