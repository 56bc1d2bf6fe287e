#include "linalg/gmres.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "linalg/blas.hpp"
#include "linalg/storage.hpp"

namespace tanspec {
namespace {

// The least-squares problem of GMRES, which Givens rotations keep triangular.
class Hessenberg {
 public:
  // Takes a column with one entry below the diagonal, and returns the residual.
  double push(std::vector<Complex> column) {
    const int last = count(columns_);
    for (int row = 0; row < last; ++row) rotations_[row].turn(column[row], column[row + 1]);
    const double size = std::hypot(std::abs(column[last]), std::abs(column[last + 1]));
    if (size == 0) return 0;
    const Rotation rotation{column[last] / size, column[last + 1] / size};
    rotation.turn(column[last], column[last + 1]);
    target_.emplace_back(0.0);
    rotation.turn(target_[last], target_[last + 1]);
    rotations_.push_back(rotation);
    columns_.push_back(std::move(column));
    return std::abs(target_.back());
  }

  [[nodiscard]] std::vector<Complex> solution() const {
    std::vector<Complex> result(target_.begin(), target_.end() - 1);
    for (int col = count(columns_) - 1; col >= 0; --col) {
      result[col] /= columns_[col][col];
      for (int row = 0; row < col; ++row) result[row] -= columns_[col][row] * result[col];
    }
    return result;
  }

 private:
  struct Rotation {
    Complex cosine;
    Complex sine;
    void turn(Complex& upper, Complex& lower) const {
      const Complex turned = std::conj(cosine) * upper + std::conj(sine) * lower;
      lower = cosine * lower - sine * upper;
      upper = turned;
    }
  };
  std::vector<std::vector<Complex>> columns_;
  std::vector<Rotation> rotations_;
  std::vector<Complex> target_{1.0};
};

}  // namespace

template <class Scalar>
double sum_series(const LinearMap<Scalar>& ratio, Vector<Scalar>& vector, double tolerance,
                  int most_products) {
  const int size = static_cast<int>(vector.size());
  const auto norm = vector.norm();
  if (!(norm > 0)) return 0;
  double residual = 1;
  const int most = std::min(most_products, size);
  thread_local Storage<Scalar> memory;
  Eigen::Map<Matrix<Scalar>> basis(memory.reserve(Index{size} * (most + 1)), size, most + 1);
  basis.col(0) = vector * (1 / norm);
  Hessenberg hessenberg;
  Vector<Scalar> overlaps(most);
  // The Krylov space is built with T, since 1 - T would cancel where T is small.
  for (int known = 1; known <= most; ++known) {
    auto next = basis.col(known);
    ratio(basis.col(known - 1).data(), next.data());
    gemv<Scalar>({size, known}, {basis.data(), size, Form::adjoint}, next.data(),
                 {overlaps.data(), 0});
    gemv<Scalar>({size, known}, {basis.data(), size}, overlaps.data(), {next.data(), 0, -1, false});
    const auto length = next.norm();
    std::vector<Complex> column(known + 1, -length);
    for (int row = 0; row < known; ++row) column[row] = -overlaps[row];
    column[known - 1] += 1;
    residual = hessenberg.push(std::move(column));
    if (residual <= tolerance || length <= std::numeric_limits<decltype(norm)>::epsilon()) break;
    next *= 1 / length;
  }
  const std::vector<Complex> shares = hessenberg.solution();
  if (shares.empty()) return 1;
  for (int index = 0; index < count(shares); ++index)
    overlaps[index] = as_scalar<Scalar>(shares[index]);
  gemv<Scalar>({size, count(shares)}, {basis.data(), size}, overlaps.data(),
               {vector.data(), 0, norm});
  return residual;
}

#define INSTANTIATE(S) template double sum_series(const LinearMap<S>&, Vector<S>&, double, int);
TANSPEC_FOR_EACH_PRECISION(INSTANTIATE)

}  // namespace tanspec
