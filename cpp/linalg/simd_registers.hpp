// Real and complex numbers in the vector registers of one instruction set.
//
// The including file defines TANSPEC_SIMD, the attribute that allows its instructions, and the
// class `Instructions`. All here has internal linkage, so that no wide code reaches a narrow
// processor.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <utility>

#include "linalg/blas.hpp"

#define TANSPEC_UNROLLED _Pragma("GCC unroll 16")
#define TANSPEC_SIMD_INLINE TANSPEC_SIMD inline __attribute__((always_inline))

// NOLINTBEGIN(modernize-avoid-c-arrays)
namespace tanspec {
namespace {

// A complex matrix is read as a real one with twice the rows. Lengths count real numbers.
template <class Scalar>
struct Register {
  using Real = decltype(std::real(Scalar{}));
  using Value [[gnu::vector_size(Instructions::kBytes)]] = Real;
  static constexpr Index kParts = is_complex<Scalar> ? 2 : 1;
  static constexpr Index kLanes = Instructions::kBytes / sizeof(Real);
  static constexpr Index kNumbers = kLanes / kParts;
  using Lanes = std::make_index_sequence<kLanes>;

  static const Real* reals(const Scalar* data) { return reinterpret_cast<const Real*>(data); }
  static Real* reals(Scalar* data) { return reinterpret_cast<Real*>(data); }

  TANSPEC_SIMD_INLINE static Value repeat(Real value) { return value - Value{}; }
  TANSPEC_SIMD_INLINE static Value load(const Real* place) {
    Value value;
    std::memcpy(&value, place, sizeof value);
    return value;
  }
  TANSPEC_SIMD_INLINE static void store(Real* place, Value value) {
    std::memcpy(place, &value, sizeof value);
  }

  TANSPEC_SIMD_INLINE static Value conjugate(Value value) {
    if constexpr (is_complex<Scalar>) return value * alternating(Lanes{});
    return value;
  }
  // Exchanges the real and the imaginary parts.
  TANSPEC_SIMD_INLINE static Value swapped(Value value) { return swapped(value, Lanes{}); }

  // A number to multiply by, made ready for the registers.
  class Multiplier {
   public:
    TANSPEC_SIMD_INLINE explicit Multiplier(Scalar factor)
        : real_(repeat(std::real(factor))), imaginary_(conjugate(repeat(-std::imag(factor)))) {}
    [[nodiscard]] TANSPEC_SIMD_INLINE Value added(Value value, Value sum) const {
      if constexpr (is_complex<Scalar>) {
        sum = Instructions::multiply_add(swapped(value), imaginary_, sum);
      }
      return Instructions::multiply_add(value, real_, sum);
    }

   private:
    Value real_;
    Value imaginary_;
  };

  // A square matrix, one register to a column.
  struct Square {
    Value columns[kNumbers];
  };

  // The adjoint of the column-major `source`, of which only rows x cols numbers exist.
  TANSPEC_SIMD_INLINE static void load_adjoint(const Real* source, Index stride, Index rows,
                                               Index cols, Square& square) {
    const auto mask = Instructions::first_lanes(source, std::min(rows * kParts, kLanes));
    TANSPEC_UNROLLED
    for (Index col = 0; col < kNumbers; ++col) {
      square.columns[col] =
          conjugate(Instructions::load(source + std::min(col, cols - 1) * stride, mask));
    }
    transpose<1>(square);
  }

 private:
  template <std::size_t... Lane>
  TANSPEC_SIMD_INLINE static Value alternating(std::index_sequence<Lane...> /*lanes*/) {
    return Value{(Lane % 2 == 0 ? Real{1} : Real{-1})...};
  }

  // Lanes of the second register count on from those of the first.
  template <std::size_t... Lane>
  TANSPEC_SIMD_INLINE static Value picked(Value first, Value second) {
#if __has_builtin(__builtin_shufflevector)
    return __builtin_shufflevector(first, second, Lane...);
#else
    return __builtin_shuffle(first, second, decltype(first < second){Lane...});
#endif
  }

  template <std::size_t... Lane>
  TANSPEC_SIMD_INLINE static Value swapped(Value value, std::index_sequence<Lane...> /*lanes*/) {
    return picked<(Lane ^ 1U)...>(value, value);
  }

  template <std::size_t Bit, std::size_t... Lane>
  TANSPEC_SIMD_INLINE static void exchange(Value& low, Value& high,
                                           std::index_sequence<Lane...> /*lanes*/) {
    const Value first = low;
    low = picked<((Lane & Bit) == 0 ? Lane : kLanes + Lane - Bit)...>(first, high);
    high = picked<((Lane & Bit) == 0 ? Lane + Bit : kLanes + Lane)...>(first, high);
  }

  // Exchanges one bit after the other between the row and the column index.
  template <std::size_t Bit>
  TANSPEC_SIMD_INLINE static void transpose(Square& square) {
    if constexpr (Bit < kNumbers) {
      TANSPEC_UNROLLED
      for (std::size_t col = 0; col < kNumbers; ++col) {
        if ((col & Bit) == 0) {
          exchange<Bit * kParts>(square.columns[col], square.columns[col | Bit], Lanes{});
        }
      }
      transpose<2 * Bit>(square);
    }
  }
};

}  // namespace
}  // namespace tanspec
// NOLINTEND(modernize-avoid-c-arrays)
