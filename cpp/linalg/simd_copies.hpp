// Adds a matrix, or its adjoint, to several places. simd.hpp tells how this file is used.
#pragma once

#include <span>

#include "linalg/simd_registers.hpp"

namespace tanspec {
namespace {

// So much of the source stays in the first-level cache while it goes to each output in turn.
constexpr int kChunkElements = 1024;

template <class Scalar, bool Overwrites>
TANSPEC_SIMD void add_columns(Index rows, Index cols, Factor<Scalar> factor,
                              const Destination<Scalar>& out) {
  using R = Register<Scalar>;
  using Value = typename R::Value;
  if (factor.stride == rows && out.stride == rows) rows *= std::exchange(cols, 1);
  const typename R::Multiplier coefficient(out.coefficient);
  const auto* source = R::reals(factor.data);
  auto* place = R::reals(out.data);
  const Index source_stride = R::kParts * factor.stride;
  const Index stride = R::kParts * out.stride;
  const Index last = R::kParts * rows - R::kLanes;
  if (last < 0) {
    const auto mask = Instructions::first_lanes(source, R::kParts * rows);
    for (Index col = 0; col < cols; ++col, source += source_stride, place += stride) {
      const Value old = Overwrites ? Value{} : Instructions::load(place, mask);
      Instructions::store(place, mask, coefficient.added(Instructions::load(source, mask), old));
    }
    return;
  }
  for (Index col = 0; col < cols; ++col, source += source_stride, place += stride) {
    // The last register overlaps the one before, so it is read first and written last.
    const Value end =
        coefficient.added(R::load(source + last), Overwrites ? Value{} : R::load(place + last));
    for (Index row = 0; row < last; row += R::kLanes) {
      const Value old = Overwrites ? Value{} : R::load(place + row);
      R::store(place + row, coefficient.added(R::load(source + row), old));
    }
    R::store(place + last, end);
  }
}

template <class Scalar>
void scatter_plain(Shape shape, Factor<Scalar> source,
                   std::span<const Destination<Scalar>> outputs) {
  if (shape.rows == 0) return;
  const Index chunk = outputs.size() == 1 ? shape.cols : 1 + kChunkElements / shape.rows;
  for (Index col = 0; col < shape.cols; col += chunk) {
    const Index cols = std::min(chunk, shape.cols - col);
    for (Destination<Scalar> out : outputs) {
      out.data += col * out.stride;
      (out.overwrite
           ? add_columns<Scalar, true>
           : add_columns<Scalar, false>)(shape.rows, cols,
                                         {source.data + col * source.stride, source.stride}, out);
    }
  }
}

// One square of the adjoint, of which `rows` x `cols` numbers exist unless it is whole.
template <class Scalar, bool IsWhole>
TANSPEC_SIMD_INLINE void scatter_square(Factor<Scalar> source, Index row, Index col, Index rows,
                                        Index cols, std::span<const Destination<Scalar>> outputs) {
  using R = Register<Scalar>;
  if constexpr (IsWhole) rows = cols = R::kNumbers;
  const auto* const corner = R::reals(source.data + col + row * source.stride);
  typename R::Square square;
  R::load_adjoint(corner, R::kParts * source.stride, cols, rows, square);
  const auto mask = Instructions::first_lanes(corner, R::kParts * rows);
  for (const auto [data, stride, factor, overwrite] : outputs) {
    const typename R::Multiplier coefficient(factor);
    TANSPEC_UNROLLED
    for (Index lane = 0; lane < R::kNumbers; ++lane) {
      if (lane >= cols) continue;
      auto* const place = R::reals(data + (col + lane) * stride + row);
      __builtin_prefetch(place + R::kLanes * stride, 0, 2);
      const auto old = overwrite ? typename R::Value{} : Instructions::load(place, mask);
      Instructions::store(place, mask, coefficient.added(square.columns[lane], old));
    }
  }
}

template <class Scalar>
TANSPEC_SIMD void scatter_adjoint(Shape shape, Factor<Scalar> source,
                                  std::span<const Destination<Scalar>> outputs) {
  constexpr Index kSide = Register<Scalar>::kNumbers;
  constexpr Index kLine = kCacheLine / sizeof(Scalar);
  // The source is read across its columns, which the processor does not foresee.
  const auto request = [&](Index col) {
    const Scalar* place = source.data + std::min<Index>(col, shape.cols - 1);
    for (Index row = 0; row < shape.rows; ++row) __builtin_prefetch(place + row * source.stride);
  };
  request(0);
  request(kLine);
  for (Index col = 0; col < shape.cols; col += kSide) {
    if (col % kLine == 0 && col + kLine < shape.cols) request(col + 2 * kLine);
    const Index cols = std::min(kSide, shape.cols - col);
    Index row = 0;
    for (; cols == kSide && row + kSide <= shape.rows; row += kSide) {
      scatter_square<Scalar, true>(source, row, col, kSide, kSide, outputs);
    }
    for (; row < shape.rows; row += kSide) {
      scatter_square<Scalar, false>(source, row, col, std::min(kSide, shape.rows - row), cols,
                                    outputs);
    }
  }
}

template <class Scalar>
void scatter(Shape shape, Factor<Scalar> source, std::span<const Destination<Scalar>> outputs) {
  if (source.form == Form::plain) {
    scatter_plain(shape, source, outputs);
  } else {
    scatter_adjoint(shape, source, outputs);
  }
}

}  // namespace
}  // namespace tanspec
