#include "tangent/projected_hamiltonian.hpp"

#include <algorithm>
#include <utility>

namespace tanspec {

template <class Scalar, class Working>
ProjectedHamiltonian<Scalar, Working>::ProjectedHamiltonian(
    std::shared_ptr<const TangentSpace<Scalar>> tangent_space, const Sector& total)
    : Passes<Scalar, Working>(std::move(tangent_space), total) {
  const TangentSpace<Scalar>& space = this->space();
  const int length = space.length();
  const auto partials = this->paired_buffers();
  std::array<std::vector<EnvironmentRef>, 2> environments;
  for (const int side : {kPlain, kMirrored}) {
    for (const auto& environment : space.side(side).environments) {
      environments[side].push_back(this->bound(environment));
    }
  }
  // Eq. (S10) of the paper, where (E M F) is the site tensor M between two environments:
  //
  //   (H T)_l = (Lt_l B_l R_l)     T lies left of l:  the `carry` of the plain pass
  //           + (L_l  T_l R_l)     T lies on l:       its `centre`
  //           + (L_l  A_l Rt_l)    T lies right of l: the `carry` of the mirrored pass
  //
  // Each pass overwrites a T that it has used with its part of this sum.
  const auto close = [&](int side, int site, SiteStep step, int tasks) {
    step.closing = {environments[1 - side][length - 1 - site], this->tensor(side, site),
                    partials[side][site % 2], side == kPlain};
    return plan_step(step, tasks);
  };
  this->allocate(partials, this->plan_passes(length, true, close));

  // x_l = V_l† (H T)_l - E x_l, which is the projection of Eq. (S6).
  Stage packing(length);
  for (int site = 0; site < length; ++site) {
    const int opposite = length - 1 - site;
    const TensorRef sum = this->tensor(kPlain, site);
    const TensorRef in = this->layout().ref(site, this->kInput);
    const TensorRef out = this->layout().ref(site, this->kOutput);
    record_mirror(packing[site], this->tensor(kMirrored, opposite),
                  space.bases().right.rows(opposite), sum, space.bases().left.rows(site));
    for (int row = 0; row < out.layout->rows().size(); ++row) {
      record_multiply(packing[site], this->complement(site), Form::adjoint, sum, out, row);
    }
    for (const auto& block : out.layout->blocks()) {
      packing[site].add({Operation::copy, {block.rows, block.cols}, in.block(block)},
                        {out.block(block), -space.energy(), false});
    }
  }
  this->plan().add(std::move(packing));
}

template <class Scalar>
TwoSiteResidual<Scalar>::TwoSiteResidual(std::shared_ptr<const TangentSpace<Scalar>> tangent_space,
                                         const Sector& total, const Poll& poll)
    : Passes<Scalar>(std::move(tangent_space), total) {
  const TangentSpace<Scalar>& space = this->space();
  discarded_ = space.discarded(poll);
  const auto& discarded = *discarded_;
  const int bonds = space.length() - 1;

  // Each pass finds the terms Z[v, v'] whose T lies on its side of the bond: Eq. (S21).
  struct Bond {
    TensorRef adjoint;
    EnvironmentLayout outside;
    EnvironmentRef coupling;
  };
  std::array<std::vector<Bond>, 2> parts;
  std::array<VectorLayout, 2> results;
  Index largest = 0;
  for (const int side : {kPlain, kMirrored}) {
    for (int site = 0; site < bonds; ++site) {
      const auto& adjoint = discarded[side].adjoints[site];
      const auto& coupling = discarded[1 - side].couplings[bonds - 1 - site];
      const MpoBond& bond = space.side(side).hamiltonian.bonds[site + 1];
      EnvironmentLayout outside(bond, adjoint.layout.rows().dual(), space.beyond(side, site), total,
                                {.unread = bond.done});
      largest = std::max(largest, outside.size());
      results[side].push(Layout(outside.bra(), coupling.layout.right().dual(), total));
      parts[side].push_back({this->bound(adjoint), std::move(outside), this->bound(coupling)});
    }
  }
  output_ = results[kPlain];
  const std::array result_buffers{int{this->kOutput}, this->work_buffer(output_.size())};
  const auto outsides = this->paired_buffers();
  this->allocate(outsides, largest);

  this->plan_passes(bonds, false, [&](int side, int site, SiteStep step, int tasks) {
    const Bond& bond = parts[side][site];
    const EnvironmentRef outside{&bond.outside, outsides[side][site % 2]};
    step.bras.push_back({bond.adjoint, outside});
    PlannedStep planned = plan_step(step, tasks);
    planned.reduce =
        plan_bond_closing(outside, bond.coupling, results[side].ref(site, result_buffers[side]));
    return planned;
  });

  Stage adding(bonds);
  for (int site = 0; site < bonds; ++site) {
    const TensorRef sum = results[kPlain].ref(site, result_buffers[kPlain]);
    const TensorRef mirrored = results[kMirrored].ref(bonds - 1 - site, result_buffers[kMirrored]);
    for (const auto& block : sum.layout->blocks()) {
      adding[site].add({Operation::adjoint,
                        {block.rows, block.cols},
                        mirrored.block(*mirrored.layout->find(block.col, block.row))},
                       {sum.block(block), 1.0, false});
    }
  }
  this->plan().add(std::move(adding));
}

#define INSTANTIATE(S)                               \
  template class ProjectedHamiltonian<S>;            \
  template class ProjectedHamiltonian<S, Single<S>>; \
  template class TwoSiteResidual<S>;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
