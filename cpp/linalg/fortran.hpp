// Declarations of the BLAS and LAPACK routines in use. Trailing arguments are string lengths.
#pragma once

#include <cstddef>

#include "linalg/scalar.hpp"

#ifdef TANSPEC_SCIPY_OPENBLAS
#define TANSPEC_BLAS(name) scipy_##name
#else
#define TANSPEC_BLAS(name) name
#endif

// NOLINTBEGIN(bugprone-macro-parentheses)
#define TANSPEC_DECLARE_PRODUCTS(T, gemm, gemv)                                                   \
  void TANSPEC_BLAS(gemm)(const char*, const char*, const int*, const int*, const int*, const T*, \
                          const T*, const int*, const T*, const int*, const T*, T*, const int*,   \
                          std::size_t, std::size_t);                                              \
  void TANSPEC_BLAS(gemv)(const char*, const int*, const int*, const T*, const T*, const int*,    \
                          const T*, const int*, const T*, T*, const int*, std::size_t);
#define TANSPEC_DECLARE_ROUTINES(T, gemm, gemv, geqrf, ungqr)                                 \
  TANSPEC_DECLARE_PRODUCTS(T, gemm, gemv)                                                     \
  void TANSPEC_BLAS(geqrf)(const int*, const int*, T*, const int*, T*, T*, const int*, int*); \
  void TANSPEC_BLAS(ungqr)(const int*, const int*, const int*, T*, const int*, const T*, T*,  \
                           const int*, int*);
// NOLINTEND(bugprone-macro-parentheses)

extern "C" {
TANSPEC_DECLARE_ROUTINES(double, dgemm_, dgemv_, dgeqrf_, dorgqr_)
TANSPEC_DECLARE_ROUTINES(tanspec::Complex, zgemm_, zgemv_, zgeqrf_, zungqr_)
TANSPEC_DECLARE_PRODUCTS(float, sgemm_, sgemv_)
TANSPEC_DECLARE_PRODUCTS(std::complex<float>, cgemm_, cgemv_)

void TANSPEC_BLAS(dgesdd_)(const char*, const int*, const int*, double*, const int*, double*,
                           double*, const int*, double*, const int*, double*, const int*, int*,
                           int*, std::size_t);
void TANSPEC_BLAS(zgesdd_)(const char*, const int*, const int*, tanspec::Complex*, const int*,
                           double*, tanspec::Complex*, const int*, tanspec::Complex*, const int*,
                           tanspec::Complex*, const int*, double*, int*, int*, std::size_t);
void TANSPEC_BLAS(dgesvd_)(const char*, const char*, const int*, const int*, double*, const int*,
                           double*, double*, const int*, double*, const int*, double*, const int*,
                           int*, std::size_t, std::size_t);
void TANSPEC_BLAS(zgesvd_)(const char*, const char*, const int*, const int*, tanspec::Complex*,
                           const int*, double*, tanspec::Complex*, const int*, tanspec::Complex*,
                           const int*, tanspec::Complex*, const int*, double*, int*, std::size_t,
                           std::size_t);
void TANSPEC_BLAS(dgeqp3_)(const int*, const int*, double*, const int*, int*, double*, double*,
                           const int*, int*);
void TANSPEC_BLAS(zgeqp3_)(const int*, const int*, tanspec::Complex*, const int*, int*,
                           tanspec::Complex*, tanspec::Complex*, const int*, double*, int*);
void TANSPEC_BLAS(dsyevd_)(const char*, const char*, const int*, double*, const int*, double*,
                           double*, const int*, int*, const int*, int*, std::size_t, std::size_t);
void TANSPEC_BLAS(zheevd_)(const char*, const char*, const int*, tanspec::Complex*, const int*,
                           double*, tanspec::Complex*, const int*, double*, const int*, int*,
                           const int*, int*, std::size_t, std::size_t);
void TANSPEC_BLAS(dsyev_)(const char*, const char*, const int*, double*, const int*, double*,
                          double*, const int*, int*, std::size_t, std::size_t);
void TANSPEC_BLAS(zheev_)(const char*, const char*, const int*, tanspec::Complex*, const int*,
                          double*, tanspec::Complex*, const int*, double*, int*, std::size_t,
                          std::size_t);

#ifdef TANSPEC_SCIPY_OPENBLAS
void scipy_openblas_set_num_threads(int);
int scipy_openblas_get_num_threads();
#endif
}
