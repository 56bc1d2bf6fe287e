// The two number types of the core, and their halves, in which a plan may be replayed.
#pragma once

#include <complex>
#include <cstddef>
#include <type_traits>

namespace tanspec {

using Complex = std::complex<double>;
using Index = std::ptrdiff_t;

inline constexpr Index kCacheLine = 64;  // in bytes

template <class Scalar>
inline constexpr bool is_complex = !std::is_floating_point_v<Scalar>;

template <class Scalar>
using Single = std::conditional_t<is_complex<Scalar>, std::complex<float>, float>;

// Plans keep complex coefficients; those of a real plan have no imaginary part.
template <class Scalar>
Scalar as_scalar(Complex value) {
  if constexpr (is_complex<Scalar>) {
    return static_cast<Scalar>(value);
  } else {
    return static_cast<Scalar>(value.real());
  }
}

template <class Container>
int count(const Container& items) {
  return static_cast<int>(items.size());
}

}  // namespace tanspec

// Expands a list of explicit instantiations for both number types.
#define TANSPEC_FOR_EACH_SCALAR(instantiate) instantiate(double) instantiate(::tanspec::Complex)
#define TANSPEC_FOR_EACH_PRECISION(instantiate) \
  TANSPEC_FOR_EACH_SCALAR(instantiate) instantiate(float) instantiate(std::complex<float>)
