// The Hamiltonian inside the tangent space, and what it sends just outside.
#pragma once

#include "tangent/passes.hpp"

namespace tanspec {

// x -> P (H - E) x, for tangent vectors of one sector. P is Eq. (3) of the paper.
template <class Scalar, class Working = Scalar>
class ProjectedHamiltonian : public Passes<Scalar, Working> {
 public:
  ProjectedHamiltonian(std::shared_ptr<const TangentSpace<Scalar>> tangent_space,
                       const Sector& total);
  [[nodiscard]] Index output_size() const { return this->input_size(); }
};

// x -> the part of H x among the two-site variations. Its squared norm is the two-site variance:
// Eqs. (S21) to (S23).
template <class Scalar>
class TwoSiteResidual : public Passes<Scalar> {
 public:
  TwoSiteResidual(std::shared_ptr<const TangentSpace<Scalar>> tangent_space, const Sector& total,
                  const Poll& poll);
  [[nodiscard]] Index output_size() const { return output_.size(); }
  // Z[v, v'] at each inner bond, between the complements of the two bases.
  [[nodiscard]] const VectorLayout& output_layout() const { return output_; }

 private:
  std::shared_ptr<const std::array<typename TangentSpace<Scalar>::Discarded, 2>> discarded_;
  VectorLayout output_;
};

}  // namespace tanspec
