// Uniform bases that are extended by the directions which some excited states use most.
#pragma once

#include <memory>
#include <vector>

#include "linalg/tall.hpp"
#include "uniform/momentum_space.hpp"

namespace tanspec {

// Tangent vectors of one sector. Their norms are their weights.
struct Excitations {
  Sector total;
  Vectors<const Complex> states;
  Vectors<const Complex> probes;  // whose leaks count
};

struct Adapting {
  int limit;          // of the multiplets that a bond gains
  double floor;       // of their weights
  double redundancy;  // the weight on one side of what the other side's basis holds as well
};

// The bases `plain`, which those of the space contain as their leading multiplets, extended.
UniformBases<Complex> adapt(const std::shared_ptr<const MomentumSpace>& space,
                            const UniformBases<Complex>& plain,
                            const std::vector<Excitations>& excitations, const Adapting& settings);

}  // namespace tanspec
