// One interface to the AVX-512 registers of float and of double.
#pragma once

#include <immintrin.h>

#include <algorithm>

#include "linalg/scalar.hpp"

#define TANSPEC_AVX512 __attribute__((target("avx512f")))
#define TANSPEC_UNROLLED _Pragma("GCC unroll 16")

// NOLINTBEGIN(modernize-avoid-c-arrays, portability-simd-intrinsics)
namespace tanspec::avx512 {

template <class Real>
struct Register;

template <>
struct Register<double> {
  using Value = __m512d;
  using Mask = __mmask8;
  static constexpr Index kLanes = 8;

  TANSPEC_AVX512 static Value repeat(double value) { return _mm512_set1_pd(value); }
  TANSPEC_AVX512 static Value load(const double* place) { return _mm512_load_pd(place); }
  TANSPEC_AVX512 static Value load(const double* place, Mask mask) {
    return _mm512_maskz_loadu_pd(mask, place);
  }
  TANSPEC_AVX512 static void store(double* place, Value value) { _mm512_store_pd(place, value); }
  TANSPEC_AVX512 static void store(double* place, Mask mask, Value value) {
    _mm512_mask_storeu_pd(place, mask, value);
  }
  TANSPEC_AVX512 static Value multiply_add(Value first, Value second, Value sum) {
    return _mm512_fmadd_pd(first, second, sum);
  }
  // Takes turns between the two, from the lane `first` on.
  TANSPEC_AVX512 static Value interleave(Value even, Value odd, int first) {
    const __m512i lanes = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
    return _mm512_permutex2var_pd(even, _mm512_add_epi64(lanes, _mm512_set1_epi64(first)), odd);
  }
};

template <>
struct Register<float> {
  using Value = __m512;
  using Mask = __mmask16;
  static constexpr Index kLanes = 16;

  TANSPEC_AVX512 static Value repeat(float value) { return _mm512_set1_ps(value); }
  TANSPEC_AVX512 static Value load(const float* place) { return _mm512_load_ps(place); }
  TANSPEC_AVX512 static Value load(const float* place, Mask mask) {
    return _mm512_maskz_loadu_ps(mask, place);
  }
  TANSPEC_AVX512 static void store(float* place, Value value) { _mm512_store_ps(place, value); }
  TANSPEC_AVX512 static void store(float* place, Mask mask, Value value) {
    _mm512_mask_storeu_ps(place, mask, value);
  }
  TANSPEC_AVX512 static Value multiply_add(Value first, Value second, Value sum) {
    return _mm512_fmadd_ps(first, second, sum);
  }
  TANSPEC_AVX512 static Value interleave(Value even, Value odd, int first) {
    const __m512i lanes = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    return _mm512_permutex2var_ps(even, _mm512_add_epi32(lanes, _mm512_set1_epi32(first)), odd);
  }
};

template <class Real>
inline constexpr Index kLanes = Register<Real>::kLanes;

template <class Real>
using Mask = typename Register<Real>::Mask;

template <class Real>
inline constexpr auto kAllLanes = static_cast<Mask<Real>>(~0U);

template <class Real>
Mask<Real> first_lanes(Index lanes) {
  if (lanes >= kLanes<Real>) return kAllLanes<Real>;
  return static_cast<Mask<Real>>((1U << static_cast<unsigned>(lanes)) - 1);
}

// A square matrix, one register to a row.
template <class Real>
struct Square {
  typename Register<Real>::Value rows[kLanes<Real>];
};

// The rows of the column-major matrix `source`, of which only rows x cols exist.
template <class Real>
TANSPEC_AVX512 inline void load_transposed(const Real* source, Index stride, Index rows, Index cols,
                                           Square<Real>& square) {
  using R = Register<Real>;
  constexpr int kHalf = R::kLanes / 2;
  const Mask<Real> mask = first_lanes<Real>(rows);
  TANSPEC_UNROLLED
  for (Index col = 0; col < R::kLanes; ++col) {
    square.rows[col] = R::load(source + std::min(col, cols - 1) * stride, col < cols ? mask : 0);
  }
  // As many perfect shuffles as an index has bits transpose the square.
  TANSPEC_UNROLLED
  for (int span = 1; span < R::kLanes; span *= 2) {
    Square<Real> mixed;
    TANSPEC_UNROLLED
    for (Index pair = 0; pair < kHalf; ++pair) {
      mixed.rows[2 * pair] = R::interleave(square.rows[pair], square.rows[pair + kHalf], 0);
      mixed.rows[2 * pair + 1] = R::interleave(square.rows[pair], square.rows[pair + kHalf], kHalf);
    }
    TANSPEC_UNROLLED
    for (Index row = 0; row < R::kLanes; ++row) square.rows[row] = mixed.rows[row];
  }
}

}  // namespace tanspec::avx512
// NOLINTEND(modernize-avoid-c-arrays, portability-simd-intrinsics)
