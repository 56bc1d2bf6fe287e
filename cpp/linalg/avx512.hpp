// Real kernels for AVX-512, chosen at run time.
//
// Symmetry blocks are small and mostly arrive cold, and their products go to several places. BLAS
// would store each product and read it back. These kernels add it to all places from the registers,
// and fetch the next operands meanwhile.
#pragma once

#include <span>

#include "linalg/kernels.hpp"

#if defined(__x86_64__) && defined(__GNUC__)
#define TANSPEC_HAS_AVX512_KERNELS

namespace tanspec::avx512 {

// False also if the environment variable TANSPEC_KERNELS is "blas".
bool is_usable();

// For float and double.
template <class Real>
void scatter(Shape shape, Factor<Real> source, std::span<const Destination<Real>> outputs);
template <class Real>
void scatter_product(const Product<Real>& product, const Product<Real>& next,
                     std::span<const Destination<Real>> outputs);

}  // namespace tanspec::avx512
#endif
