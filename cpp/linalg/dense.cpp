#include "linalg/dense.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "linalg/blas.hpp"
#include "linalg/fortran.hpp"

namespace tanspec {
namespace {

constexpr Index kLargestIteratedSvd = 64;

// Calls routine(work, length, info) twice: to ask for the workspace, then to do the work.
template <class Scalar, class Routine>
bool call_lapack(Routine routine) {
  int info = 0;
  int length = -1;
  Scalar wanted = 0.0;
  routine(&wanted, &length, &info);
  length = std::max(1, static_cast<int>(std::real(wanted)));
  Vector<Scalar> work(length);
  routine(work.data(), &length, &info);
  return info == 0;
}

template <class Scalar>
bool svd_by_division(Matrix<Scalar> matrix, Directions<Scalar>& out, Matrix<Scalar>* adjoint) {
  const int rows = static_cast<int>(matrix.rows());
  const int cols = static_cast<int>(matrix.cols());
  const int rank = std::min(rows, cols);
  Matrix<Scalar> unwanted;
  Matrix<Scalar>& right = adjoint != nullptr ? *adjoint : unwanted;
  right.resize(rank, cols);
  std::vector<int> integers(std::size_t{8} * rank);
  Eigen::VectorXd reals(is_complex<Scalar> ? Index{rank} * (5 * rank + 2 * std::max(rows, cols) + 7)
                                           : 0);
  return call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zgesdd_)("S", &rows, &cols, matrix.data(), &rows, out.values.data(),
                            out.vectors.data(), &rows, right.data(), &rank, work, length,
                            reals.data(), integers.data(), info, 1);
    } else {
      TANSPEC_BLAS(dgesdd_)("S", &rows, &cols, matrix.data(), &rows, out.values.data(),
                            out.vectors.data(), &rows, right.data(), &rank, work, length,
                            integers.data(), info, 1);
    }
  });
}

template <class Scalar>
bool svd_by_iteration(Matrix<Scalar> matrix, Directions<Scalar>& out, Matrix<Scalar>* adjoint) {
  const int rows = static_cast<int>(matrix.rows());
  const int cols = static_cast<int>(matrix.cols());
  const int rank = std::min(rows, cols);
  const char* const job = adjoint != nullptr ? "S" : "N";
  if (adjoint != nullptr) adjoint->resize(rank, cols);
  Scalar* const right = adjoint != nullptr ? adjoint->data() : nullptr;
  Eigen::VectorXd reals(5 * rank);
  return call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zgesvd_)("S", job, &rows, &cols, matrix.data(), &rows, out.values.data(),
                            out.vectors.data(), &rows, right, &rank, work, length, reals.data(),
                            info, 1, 1);
    } else {
      TANSPEC_BLAS(dgesvd_)("S", job, &rows, &cols, matrix.data(), &rows, out.values.data(),
                            out.vectors.data(), &rows, right, &rank, work, length, info, 1, 1);
    }
  });
}

// Both turn the matrix in `out.vectors` into its eigenvectors.
template <class Scalar>
bool eigen_by_division(Directions<Scalar>& out) {
  const int size = static_cast<int>(out.values.size());
  const int integer_count = 3 + 5 * size;
  const int real_count = is_complex<Scalar> ? 1 + 5 * size + 2 * size * size : 0;
  std::vector<int> integers(integer_count);
  Eigen::VectorXd reals(real_count);
  return call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zheevd_)("V", "L", &size, out.vectors.data(), &size, out.values.data(), work,
                            length, reals.data(), &real_count, integers.data(), &integer_count,
                            info, 1, 1);
    } else {
      TANSPEC_BLAS(dsyevd_)("V", "L", &size, out.vectors.data(), &size, out.values.data(), work,
                            length, integers.data(), &integer_count, info, 1, 1);
    }
  });
}

template <class Scalar>
bool eigen_by_iteration(Directions<Scalar>& out) {
  const int size = static_cast<int>(out.values.size());
  Eigen::VectorXd reals(3 * size);
  return call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zheev_)("V", "L", &size, out.vectors.data(), &size, out.values.data(), work,
                           length, reals.data(), info, 1, 1);
    } else {
      TANSPEC_BLAS(dsyev_)("V", "L", &size, out.vectors.data(), &size, out.values.data(), work,
                           length, info, 1, 1);
    }
  });
}

// Turns the first `given` Householder reflectors of a QR decomposition into the columns of Q.
template <class Scalar>
void form_q(Matrix<Scalar>& matrix, int given, const Vector<Scalar>& reflectors) {
  const int rows = static_cast<int>(matrix.rows());
  const int cols = static_cast<int>(matrix.cols());
  call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zungqr_)(&rows, &cols, &given, matrix.data(), &rows, reflectors.data(), work,
                            length, info);
    } else {
      TANSPEC_BLAS(dorgqr_)(&rows, &cols, &given, matrix.data(), &rows, reflectors.data(), work,
                            length, info);
    }
  });
}

// LAPACK may loop for ever on a NaN.
template <class Scalar>
void require_finite(const Matrix<Scalar>& matrix) {
  if (!matrix.allFinite()) throw std::runtime_error("a tensor holds a NaN or an infinity");
}

// `adjoint` receives that of the right singular vectors, unless it is null.
template <class Scalar>
Directions<Scalar> singular_vectors(const Matrix<Scalar>& matrix, Matrix<Scalar>* adjoint) {
  require_finite(matrix);
  const Index rank = std::min(matrix.rows(), matrix.cols());
  Directions<Scalar> out{Matrix<Scalar>(matrix.rows(), rank), Eigen::VectorXd(rank)};
  if (rank == 0) return out;
  // Iteration can leave out the right vectors, and so wins on small matrices.
  std::array drivers{svd_by_division<Scalar>, svd_by_iteration<Scalar>};
  if (rank <= kLargestIteratedSvd && adjoint == nullptr) std::ranges::reverse(drivers);
  for (const auto driver : drivers) {
    if (driver(matrix, out, adjoint) && out.vectors.allFinite()) return out;
  }
  throw std::runtime_error("both of LAPACK's SVD drivers failed to converge");
}

}  // namespace

template <class Scalar>
Directions<Scalar> left_singular_vectors(const Matrix<Scalar>& matrix) {
  return singular_vectors<Scalar>(matrix, nullptr);
}

template <class Scalar>
Matrix<Scalar> polar_factor(const Matrix<Scalar>& matrix) {
  if (matrix.size() == 0) return matrix;
  const int rows = static_cast<int>(matrix.rows());
  const int cols = static_cast<int>(matrix.cols());
  Matrix<Scalar> adjoint;
  const Matrix<Scalar> left = singular_vectors(matrix, &adjoint).vectors;
  const int rank = std::min(rows, cols);
  Matrix<Scalar> result(rows, cols);
  gemm<Scalar>({rows, cols, rank}, {left.data(), rows}, {adjoint.data(), rank},
               {result.data(), rows});
  return result;
}

template <class Scalar>
Directions<Scalar> pivoted_columns(Matrix<Scalar> matrix) {
  require_finite(matrix);
  const int rows = static_cast<int>(matrix.rows());
  const int cols = static_cast<int>(matrix.cols());
  const int rank = std::min(rows, cols);
  if (rank == 0) return {Matrix<Scalar>(rows, 0), {}};
  std::vector<int> order(cols);
  Vector<Scalar> reflectors(rank);
  Eigen::VectorXd reals(is_complex<Scalar> ? 2 * cols : 0);
  call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zgeqp3_)(&rows, &cols, matrix.data(), &rows, order.data(), reflectors.data(),
                            work, length, reals.data(), info);
    } else {
      TANSPEC_BLAS(dgeqp3_)(&rows, &cols, matrix.data(), &rows, order.data(), reflectors.data(),
                            work, length, info);
    }
  });
  Directions<Scalar> out{matrix.leftCols(rank), Eigen::VectorXd(rank)};
  // No value is below a later one, so that a cut by value keeps the leading columns.
  double largest = 0;
  for (int row = rank - 1; row >= 0; --row) {
    out.values[row] = largest = std::max(largest, matrix.row(row).tail(cols - row).norm());
  }
  form_q(out.vectors, rank, reflectors);
  return out;
}

template <class Scalar>
Directions<Scalar> eigenvectors(const Matrix<Scalar>& matrix) {
  require_finite(matrix);
  if (matrix.rows() == 0) return {};
  // Division can fail on the many copies of an eigenvalue that a long Lanczos run makes.
  for (const auto driver : {eigen_by_division<Scalar>, eigen_by_iteration<Scalar>}) {
    Directions<Scalar> out{matrix, Eigen::VectorXd(matrix.rows())};
    if (driver(out)) return {out.vectors.rowwise().reverse(), out.values.reverse()};
  }
  throw std::runtime_error("both of LAPACK's Hermitian eigensolvers failed to converge");
}

template <class Scalar>
Matrix<Scalar> orthonormal_columns(const Matrix<Scalar>& matrix, Index columns) {
  const int rows = static_cast<int>(matrix.rows());
  const int wanted = static_cast<int>(columns);
  const int given = static_cast<int>(std::min(matrix.cols(), columns));
  Matrix<Scalar> result = Matrix<Scalar>::Zero(rows, wanted);
  if (result.size() == 0) return result;
  result.leftCols(given) = matrix.leftCols(given);
  Vector<Scalar> reflectors(wanted);
  call_lapack<Scalar>([&](Scalar* work, const int* length, int* info) {
    if constexpr (is_complex<Scalar>) {
      TANSPEC_BLAS(zgeqrf_)(&rows, &given, result.data(), &rows, reflectors.data(), work, length,
                            info);
    } else {
      TANSPEC_BLAS(dgeqrf_)(&rows, &given, result.data(), &rows, reflectors.data(), work, length,
                            info);
    }
  });
  form_q(result, given, reflectors);
  return result;
}

template <class Scalar>
void fill_random(Scalar* data, Index size, Random& random) {
  const auto uniform = [&] {
    return (static_cast<double>(random() >> 11U) * 0x1p-52 - 1.0) * std::sqrt(3.0);
  };
  for (Index index = 0; index < size; ++index) {
    data[index] = uniform();
    if constexpr (is_complex<Scalar>) {
      data[index] = Complex(data[index].real(), uniform()) * std::sqrt(0.5);
    }
  }
}

#define INSTANTIATE(S)                                             \
  template Directions<S> left_singular_vectors(const Matrix<S>&);  \
  template Matrix<S> polar_factor(const Matrix<S>&);               \
  template Directions<S> pivoted_columns(Matrix<S>);               \
  template Directions<S> eigenvectors(const Matrix<S>&);           \
  template Matrix<S> orthonormal_columns(const Matrix<S>&, Index); \
  template void fill_random(S*, Index, Random&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
