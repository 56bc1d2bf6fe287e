#include "linalg/tall.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <vector>

#include "linalg/blas.hpp"
#include "linalg/parallel.hpp"

namespace tanspec {
namespace {

// Fixed, so that sums do not depend on the number of threads.
constexpr Index kChunk = 4096;
constexpr int kLeastGroup = 8;
// These products are bound by memory: the price of an element, in flops.
constexpr double kElementCost = 20;

int stride_of(Index length) {
  if (length > std::numeric_limits<int>::max()) {
    throw std::invalid_argument("a vector is longer than BLAS can address");
  }
  return static_cast<int>(length);
}

int chunks_of(Index length) {
  return static_cast<int>((length + kChunk - 1) / kChunk);
}

int rows_of(Index length, int chunk) {
  return static_cast<int>(std::min(kChunk, length - chunk * kChunk));
}

}  // namespace

template <class Scalar>
Matrix<Scalar> inner_products(Vectors<const Scalar> first, Vectors<const Scalar> second) {
  Matrix<Scalar> sum = Matrix<Scalar>::Zero(first.count, second.count);
  if (sum.size() == 0) return sum;
  const int stride = stride_of(first.length);
  const int chunks = chunks_of(first.length);
  const int groups = std::min(chunks, 128);
  std::vector<Matrix<Scalar>> parts(groups, sum);
  parallel_for(groups, kElementCost * stride * first.count, [&](int group) {
    for (int chunk = group * chunks / groups; chunk < (group + 1) * chunks / groups; ++chunk) {
      const int rows = rows_of(first.length, chunk);
      const Factor<Scalar> left{first.data + chunk * kChunk, stride, Form::adjoint};
      const Scalar* right = second.data + chunk * kChunk;
      const Destination<Scalar> out{parts[group].data(), first.count, 1.0, false};
      if (second.count == 1) {
        gemv<Scalar>({rows, first.count}, left, right, out);
      } else {
        gemm<Scalar>({first.count, second.count, rows}, left, {right, stride}, out);
      }
    }
  });
  for (const auto& part : parts) sum += part;
  return sum;
}

template <class Scalar>
void add_combinations(Vectors<const Scalar> basis, const Matrix<Scalar>& coefficients,
                      Vectors<Scalar> out) {
  if (coefficients.size() == 0) return;
  const int stride = stride_of(basis.length);
  parallel_for(chunks_of(basis.length), kElementCost * stride * basis.count, [&](int chunk) {
    const int rows = rows_of(basis.length, chunk);
    const Factor<Scalar> left{basis.data + chunk * kChunk, stride};
    const Destination<Scalar> sum{out.data + chunk * kChunk, stride, 1.0, false};
    if (out.count == 1) {
      gemv<Scalar>({rows, basis.count}, left, coefficients.data(), sum);
      return;
    }
    // The processor reads ahead in only so many vectors at a time.
    const int group = std::max(kLeastGroup, 2 * out.count);
    for (int first = 0; first < basis.count; first += group) {
      gemm<Scalar>({rows, out.count, std::min(group, basis.count - first)},
                   {left.data + Index{first} * stride, stride},
                   {coefficients.data() + first, basis.count}, sum);
    }
  });
}

#define INSTANTIATE(S)                                                   \
  template Matrix<S> inner_products(Vectors<const S>, Vectors<const S>); \
  template void add_combinations(Vectors<const S>, const Matrix<S>&, Vectors<S>);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
