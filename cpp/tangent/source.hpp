// An operator applied to the state.
#pragma once

#include "tangent/tangent_space.hpp"

namespace tanspec {

template <class Scalar>
struct Source {
  Vector<Scalar> vector;  // the part in the tangent space
  Scalar elastic = 0.0;   // the amplitude in the state's own multiplet
};

// Projects op|state>, as in Eq. (S12) of the paper. A sum of one-site terms loses nothing.
template <class Scalar>
Source<Scalar> project_source(const TangentSpace<Scalar>& space, const Mpo& op, const Poll& poll);

// op|state> in full: the site tensor `last` on top of a basis for all other sites.
template <class Scalar>
struct AppliedOperator {
  Mps<Scalar> basis;
  BlockTensor<Scalar> last;
};

template <class Scalar>
AppliedOperator<Scalar> apply_operator(const Bases<Scalar>& bases, const Mpo& op, const Poll& poll);

}  // namespace tanspec
