#include "tangent/projected_hamiltonian.hpp"

#include <algorithm>
#include <utility>

namespace tanspec {

template <class Scalar, class Working>
ProjectedHamiltonian<Scalar, Working>::ProjectedHamiltonian(
    std::shared_ptr<const TangentSpace<Scalar>> tangent_space, const Sector& total,
    std::shared_ptr<const Outside<Scalar>> sampled)
    : Passes<Scalar, Working>(std::move(tangent_space), total) {
  if (sampled) leak_buffer_ = this->prepare_leaks(std::move(sampled), false);
  const TangentSpace<Scalar>& space = this->space();
  const int length = space.length();
  const auto partials = this->paired_buffers();
  std::array<std::vector<EnvironmentRef>, 2> environments;
  for (const int side : {kPlain, kMirrored}) {
    for (const auto& environment : space.side(side).environments) {
      environments[side].push_back(this->bound(environment));
    }
  }
  // With the other pass beside it, that is two tasks for each thread.
  const int tasks = thread_count();
  // Eq. (S10) of the paper, where (E M F) is the site tensor M between two environments:
  //
  //   (H T)_l = (Lt_l B_l R_l)     T lies left of l:  the `carry` of the plain pass
  //           + (L_l  T_l R_l)     T lies on l:       its `centre`
  //           + (L_l  A_l Rt_l)    T lies right of l: the `carry` of the mirrored pass
  //
  // Each pass overwrites a T that it has used with its part of this sum.
  const auto close = [&](int side, int site, SiteStep step) {
    step.closing = {environments[1 - side][length - 1 - site], this->tensor(side, site),
                    partials[side][site % 2], side == kPlain};
    return plan_step(step, tasks);
  };
  // x_l = V_l† (H T)_l - E x_l, which is the projection of Eq. (S6).
  const auto pack = [&](int site) {
    const int opposite = length - 1 - site;
    const TensorRef sum = this->tensor(kPlain, site);
    const TensorRef in = this->layout().ref(site, this->kInput);
    const TensorRef out = this->layout().ref(site, this->kOutput);
    Task task;
    record_mirror(task, this->tensor(kMirrored, opposite), space.bases().right.rows(opposite), sum,
                  space.bases().left.rows(site));
    for (int row = 0; row < out.layout->rows().size(); ++row) {
      record_multiply(task, this->complement(site), Form::adjoint, sum, out, row);
    }
    for (const auto& block : out.layout->blocks()) {
      task.add({Operation::copy, {block.rows, block.cols}, in.block(block)},
               {out.block(block), -space.energy(), false});
    }
    return task;
  };
  this->allocate(partials, this->plan_passes(length, true, close, pack));
}

template <class Scalar, class Working>
Vector<Scalar> ProjectedHamiltonian<Scalar, Working>::sampled_leaks() const {
  const Eigen::Map<const Vector<Working>> leaks(this->data(leak_buffer_),
                                                this->leak_layout().size());
  return leaks.template cast<Scalar>();
}

template <class Scalar>
TwoSiteResidual<Scalar>::TwoSiteResidual(std::shared_ptr<const TangentSpace<Scalar>> tangent_space,
                                         const Sector& total,
                                         std::shared_ptr<const Outside<Scalar>> outside)
    : Passes<Scalar>(std::move(tangent_space), total) {
  this->prepare_leaks(std::move(outside), true);
  const int tasks = thread_count();
  this->plan_passes(
      this->space().length() - 1, false,
      [&](int /*side*/, int /*site*/, const SiteStep& step) { return plan_step(step, tasks); });
}

#define INSTANTIATE(S)                               \
  template class ProjectedHamiltonian<S>;            \
  template class ProjectedHamiltonian<S, Single<S>>; \
  template class TwoSiteResidual<S>;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
