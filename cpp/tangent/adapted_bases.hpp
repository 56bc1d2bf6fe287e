// Bases that are extended by the directions which a mixture of excited states uses most.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <vector>

#include "tangent/source.hpp"

namespace tanspec {

// States of the form  sum_l A_0 .. A_{l-1} T_l B_{l+1} .. B_{n-1}  that share their bases. Their
// norms are their weights in the mixture.
template <class Scalar>
struct Mixture {
  const Mps<Scalar>* left;
  const Mps<Scalar>* right;
  int states;
  std::function<BlockTensor<Scalar>(int state, int site)> tensor;  // T, called side by side
  // A further density matrix for each site tensor of the left and of the right basis, or none.
  std::array<std::vector<BlockTensor<Scalar>>, 2> leaks{};
};

// `vectors` holds `count` tangent vectors, one after another. The arguments must outlive the
// result.
template <class Scalar>
Mixture<Scalar> tangent_mixture(const TangentSpace<Scalar>& space, const Sector& total,
                                const Scalar* vectors, int count);

// Where H sends such vectors among the two-site variations. Without this, a sector that both bases
// lack would never gain weight.
template <class Scalar>
Mixture<Scalar> leak_mixture(const std::shared_ptr<const TangentSpace<Scalar>>& space,
                             const Sector& total, const Scalar* vectors, int count,
                             const Poll& poll);

template <class Scalar>
Mixture<Scalar> operator_mixture(const Bases<Scalar>& bases, const AppliedOperator<Scalar>& applied,
                                 double amplitude);

// Adds up to `limit` multiplets to each bond of both bases: the leading eigenvectors of the
// mixture's density matrix in their complement, as far as they weigh more than `floor`. A
// complement that fits the limit is taken whole.
template <class Scalar>
Bases<Scalar> adapt(const Bases<Scalar>& bases, const std::vector<Mixture<Scalar>>& mixtures,
                    int limit, double floor, const Poll& poll);

}  // namespace tanspec
