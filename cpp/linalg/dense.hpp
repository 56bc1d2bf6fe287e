// Dense matrices and their decompositions.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <functional>
#include <random>

#include "linalg/scalar.hpp"

namespace tanspec {

template <class Scalar>
using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;
template <class Scalar>
using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

template <class Scalar>
using LinearMap = std::function<void(const Scalar* in, Scalar* out)>;

// Orthonormal columns, with one value each.
template <class Scalar>
struct Directions {
  Matrix<Scalar> vectors;
  Eigen::VectorXd values;
};

// Left singular vectors, largest first. Should one of LAPACK's drivers fail, the other takes over.
template <class Scalar>
Directions<Scalar> left_singular_vectors(const Matrix<Scalar>& matrix);

// The isometry nearest to a matrix that is at least as tall as wide.
template <class Scalar>
Matrix<Scalar> polar_factor(const Matrix<Scalar>& matrix);

// The Q of a QR decomposition with column pivoting, and the weights that its columns carry. These
// follow the singular values only roughly, but take a quarter of the time.
template <class Scalar>
Directions<Scalar> pivoted_columns(Matrix<Scalar> matrix);

// Eigenvectors of a Hermitian matrix, largest first.
template <class Scalar>
Directions<Scalar> eigenvectors(const Matrix<Scalar>& matrix);

// The first `columns` columns of Q in matrix = Q R. Those past the matrix's own span its
// complement.
template <class Scalar>
Matrix<Scalar> orthonormal_columns(const Matrix<Scalar>& matrix, Index columns);

// Knuth's MMIX generator: probes take many numbers. Only its high bits are random.
using Random =
    std::linear_congruential_engine<std::uint64_t, 6364136223846793005U, 1442695040888963407U, 0>;

// Entries of zero mean and unit variance, the same with every standard library.
template <class Scalar>
void fill_random(Scalar* data, Index size, Random& random);

}  // namespace tanspec
