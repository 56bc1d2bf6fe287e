// Adding directions that the Hamiltonian asks for to a bond.
//
// Both controlled bond expansion and 3S mixing look at the range of Q L W M, where Q projects on
// what the bond lacks. One random probe in place of the right environment samples both: the
// two-site residual of the former, and the bare range of the latter.
#pragma once

#include <functional>

#include "network/contraction.hpp"

namespace tanspec {

template <class Scalar>
struct Expansion {
  // The next site, as the mirrored chain sees it.
  struct Neighbour {
    const Mpo& mpo;
    const Environment<Scalar>& environment;
    const BlockTensor<Scalar>& isometry;
  };

  const Mpo& mpo;
  int site;
  const Environment<Scalar>& left;
  const BlockTensor<Scalar>& centre;
  const Neighbour* neighbour;  // null for mixing alone
  double mixing;
  std::function<int(const Sector&)> rank_limit;
  bool fills = true;  // whether to go on where the Hamiltonian leads nowhere new
  Precision precision = Precision::full;  // of the search; the result is an isometry in any case
};

// Appends columns of zero weight to the isometry until it has `size`, or all that the rank limits
// allow. Where the Hamiltonian leads nowhere new, the block's lowest eigenstates are taken.
template <class Scalar>
BlockTensor<Scalar> expand(BlockTensor<Scalar> isometry, Index size, const Expansion<Scalar>& from,
                           Random& random);

}  // namespace tanspec
