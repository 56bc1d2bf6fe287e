#include "dmrg/local_solver.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace tanspec {

template <class Scalar>
Solution lower(const LinearMap<Scalar>& apply, Vector<Scalar>& vector, const SolverLimits& limits) {
  const Index most = std::clamp<Index>(limits.products, 1, vector.size());
  std::vector<Vector<Scalar>> basis{vector.normalized()};
  Matrix<double> tridiagonal = Matrix<double>::Zero(most, most);
  Solution solution;
  Eigen::VectorXd ritz;
  for (Index step = 0; step < most; ++step) {
    Vector<Scalar> next(vector.size());
    apply(basis.back().data(), next.data());
    ++solution.products;
    if (step > 0) next -= tridiagonal(step, step - 1) * basis[step - 1];
    const Scalar diagonal = basis.back().dot(next);
    next -= diagonal * basis.back();
    // Orthogonality is lost only along a converged vector, and that is nearly the first one.
    next -= basis.front().dot(next) * basis.front();
    const double norm = next.norm();
    tridiagonal(step, step) = std::real(diagonal);

    if (step == 0) solution.first_residual = norm;
    const double rounding = 4e-16 * std::abs(diagonal);
    const double wanted =
        std::max({limits.tolerance, limits.reduction * solution.first_residual, rounding});
    const bool is_last = norm <= wanted || step + 1 == most;
    // The small eigenproblem would dominate a long run.
    if (is_last || step % (1 + step / 8) == 0) {
      const auto eigen = eigenvectors<double>(tridiagonal.topLeftCorner(step + 1, step + 1));
      ritz = eigen.vectors.col(step);
      solution.energy = eigen.values[step];
      if (is_last || norm * std::abs(ritz[step]) <= wanted) break;
    }
    tridiagonal(step + 1, step) = norm;
    next *= 1 / norm;
    basis.push_back(std::move(next));
  }
  solution.drop = tridiagonal(0, 0) - solution.energy;
  if (ritz[0] < 0) ritz = -ritz;
  vector = ritz[0] * basis[0];
  for (Index step = 1; step < ritz.size(); ++step) vector += ritz[step] * basis[step];
  vector.normalize();
  return solution;
}

#define INSTANTIATE(S) \
  template Solution lower(const LinearMap<S>&, Vector<S>&, const SolverLimits&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
