#include "tangent/source.hpp"

#include <map>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

// The operator's own multiplet enters through the first MPO bond.
template <class Scalar>
Environment<Scalar> entry_environment(const Bases<Scalar>& bases, const Mpo& op) {
  return edge_environment<Scalar>(
      {op.bonds.front(), bases.left.bond(0), bases.right.bond(op.length()), op.sector()});
}

}  // namespace

template <class Scalar>
Source<Scalar> project_source(const TangentSpace<Scalar>& space, const Mpo& op, const Poll& poll) {
  const Bases<Scalar>& bases = space.bases();
  const int length = space.length();
  const VectorLayout layout = space.layout(op.sector());
  auto rights = environments_of(op.mirrored(), bases.right, length, "", poll);
  auto left = entry_environment(bases, op);
  Source<Scalar> source{Vector<Scalar>(layout.size())};
  for (int site = 0; site < length; ++site) {
    if (poll) poll();
    Contraction<Scalar> step(op, site, left, bases.right);
    auto& next = step.add_bra(bases.left.tensor(site));
    const auto& tensor = step.add_closing(rights.back());
    step.run();
    source.vector.segment(layout.offset(site), layout.site(site).size()) =
        project(space.complement_at(site), tensor).data;
    left = std::move(next);
    rights.pop_back();
  }
  source.elastic = left.flat().sum();
  return source;
}

template <class Scalar>
AppliedOperator<Scalar> apply_operator(const Bases<Scalar>& bases, const Mpo& op,
                                       const Poll& poll) {
  const int last = op.length() - 1;
  AppliedOperator<Scalar> result{Mps<Scalar>(bases.left.bond(0)), {}};
  auto left = entry_environment(bases, op);
  const auto carry = [&](int site, const BlockTensor<Scalar>& bra) {
    Contraction<Scalar> step(op, site, left, bases.right);
    auto& next = step.add_bra(bra);
    step.run();
    return std::move(next);
  };
  for (int site = 0; site < last; ++site) {
    if (poll) poll();
    const auto whole =
        carry(site, identity<Scalar>(Fusion(left.layout.bra(), op.sites[site]).fused()));
    auto isometry = column_basis(flatten(whole));
    left = carry(site, isometry);
    result.basis.push(op.sites[site], std::move(isometry));
  }
  const auto edge = first_environment<Scalar>(op.mirrored(), bases.right.bond(0));
  Contraction<Scalar> step(op, last, left, bases.right);
  auto& tensor = step.add_closing(edge);
  step.run();
  result.last = std::move(tensor);
  result.basis.push(op.sites[last], BlockTensor<Scalar>(Layout(result.last.layout.rows(), {}, {})));
  return result;
}

#define INSTANTIATE(S)                                                                \
  template Source<S> project_source(const TangentSpace<S>&, const Mpo&, const Poll&); \
  template AppliedOperator<S> apply_operator(const Bases<S>&, const Mpo&, const Poll&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
