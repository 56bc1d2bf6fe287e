// The Hamiltonian inside the tangent space, and what it sends just outside.
#pragma once

#include "tangent/passes.hpp"

namespace tanspec {

// x -> P (H - E) x, for tangent vectors of one sector. P is Eq. (3) of the paper.
template <class Scalar, class Working = Scalar>
class ProjectedHamiltonian : public Passes<Scalar, Working> {
 public:
  ProjectedHamiltonian(std::shared_ptr<const TangentSpace<Scalar>> tangent_space,
                       const Sector& total, std::shared_ptr<const Outside<Scalar>> sampled = {});
  [[nodiscard]] Index output_size() const { return this->input_size(); }
  // What the last product sent along the `sampled` directions outside the tangent space.
  [[nodiscard]] Vector<Scalar> sampled_leaks() const;

 private:
  int leak_buffer_ = 0;
};

// x -> the part of H x among the two-site variations. Its squared norm is the two-site variance:
// Eqs. (S21) to (S23).
template <class Scalar>
class TwoSiteResidual : public Passes<Scalar> {
 public:
  TwoSiteResidual(std::shared_ptr<const TangentSpace<Scalar>> tangent_space, const Sector& total,
                  std::shared_ptr<const Outside<Scalar>> outside);
  [[nodiscard]] Index output_size() const { return this->leak_layout().size(); }
};

}  // namespace tanspec
