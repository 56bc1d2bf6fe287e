// Operators on a uniform state. Each acts within a window of whole cells, from the first bond on.
#pragma once

#include <vector>

#include "tangent/source.hpp"
#include "uniform/momentum_space.hpp"

namespace tanspec {

struct WindowOperator {
  const Mpo& mpo;
  bool has_string;  // whether the parity of all sites before the window belongs to it
};

// Projects the sum of all translates of op|state>, each with the phase of its cell. The elastic
// amplitude is that of one of them, and has a meaning only at a Bragg peak.
Source<Complex> project_source(const MomentumSpace& space, const WindowOperator& op,
                               double tolerance, const Poll& poll);

// <state| bra_n† ket |state>, where bra_n lies n = 1 .. `cells` cells further right. Both have the
// same sector, and the window of `ket` is one cell. The space must have no phase.
std::vector<Complex> correlations(const MomentumSpace& space, const WindowOperator& bra,
                                  const WindowOperator& ket, int cells, const Poll& poll);

// Widens the left basis until the tangent space holds all of op|state>, or a bond exceeds `limit`.
void widen_for(UniformBases<Complex>& bases, const WindowOperator& op, int limit, const Poll& poll);

}  // namespace tanspec
