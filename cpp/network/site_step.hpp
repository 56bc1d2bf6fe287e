// The planner of the one contraction that the core is built on.
//
// A step carries a ket across one site, to the half-open tensor
//
//   Y[(a' s'), w', b] = W[w, w', s', s] ( L[a', w, a] M[(a s), b]  +  E[a', w, r] B[r, s, b] ),
//
// and ends it with a bra, giving an environment, or with a right environment, giving a site tensor.
// A task owns some columns b, and takes the channels w' one at a time, so Y stays in its cache.
#pragma once

#include <optional>
#include <vector>

#include "network/environment.hpp"

namespace tanspec {

struct SiteStep {
  // L M: an ordinary environment and a site tensor with the given rows.
  struct Centre {
    EnvironmentRef environment;
    TensorRef tensor;
    const Fusion* rows;
  };
  // E B: an environment that holds the state's centre, and B[r, (b s)], the adjoint of an isometry
  // of the mirrored chain with the given rows.
  struct Carry {
    EnvironmentRef environment;
    TensorRef adjoint;
    const Fusion* rows;
  };
  // out[c', w', b] = adjoint[c', (a' s')] Y[(a' s'), w', b], where `adjoint` is a mirrored map.
  struct Bra {
    TensorRef adjoint;
    EnvironmentRef out;
    bool adds = false;  // to what `out` holds
  };
  // out[(a' s'), b'] = Y[(a' s'), w', b] R[b, w', b'], where R belongs to the mirrored chain.
  struct Closing {
    EnvironmentRef environment;
    TensorRef out;
    int partials;  // a buffer for each task's share of `out`
    // If false, the bras alone see the centre, and they may not ask for the `done` channel.
    bool with_centre = true;
  };

  const Mpo* mpo;
  int site;
  const Fusion* rows;  // (a' s')
  const Space* right;  // b
  Sector total;
  std::optional<Centre> centre{};
  std::optional<Carry> carry{};
  std::vector<Bra> bras{};
  std::optional<Closing> closing{};
};

struct PlannedStep {
  Stage contract;
  Stage reduce;  // sums the shares of a closing, in a later stage
  Index partials_size = 0;
};

// Splits the work into about as many tasks as asked for, or into fewer if it is small.
PlannedStep plan_step(const SiteStep& step, int tasks);

// out[a', b'] = left[a', w, b] right[b, w, b'], where `right` belongs to the mirrored chain.
Stage plan_bond_closing(const EnvironmentRef& left, const EnvironmentRef& right,
                        const TensorRef& out);

}  // namespace tanspec
