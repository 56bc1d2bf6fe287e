// Directions just outside the two bases, and how H reaches them.
#pragma once

#include <array>
#include <vector>

#include "network/contraction.hpp"

namespace tanspec {

template <class Scalar>
class TangentSpace;

// Directions of the right side that go on from those of the site before: they leave the basis there
// or further back.
template <class Scalar>
struct Further {
  Fusion rows;                   // the earlier directions, with the site
  BlockTensor<Scalar> adjoint;   // of the map from the new directions to these rows
  Environment<Scalar> coupling;  // with the earlier directions as bra and the basis as ket
};

// For one side, by site. A site without directions has empty entries.
template <class Scalar>
struct OutsideOfSide {
  std::vector<BlockTensor<Scalar>> adjoints;   // of the directions
  std::vector<Environment<Scalar>> couplings;  // with the basis as bra and the directions as ket
  std::vector<Further<Scalar>> further;        // from the second site on, or none
};

template <class Scalar>
using Outside = std::array<OutsideOfSide<Scalar>, 2>;

// The whole complements, at the inner bonds that are `wanted`.
template <class Scalar>
Outside<Scalar> whole_outside(const TangentSpace<Scalar>& space, const std::vector<bool>& wanted,
                              const Poll& poll);

// A few random directions for each sector, scaled so that norms are right on average.
//
// A term of long range can leave the two bases at different bonds, which two-site variations do not
// show. So the right directions also sample what leaves the basis further right. They fade with the
// distance, since beyond the range of H there is only the state's own variance, which is extensive.
struct Sampling {
  int first;  // site
  int sites;
  int samples;  // for each sector
  double fading;
};

// The factor on the amplitude for each further site; 0 if only neighbours interact on these bonds.
double fading(const Mpo& mpo, int bonds);

template <class Scalar>
OutsideOfSide<Scalar> sampled_side(const Mpo& mpo, const Mps<Scalar>& basis,
                                   const std::vector<Environment<Scalar>>& environments,
                                   const Sampling& sampling, Random& random, const Poll& poll);

// Both sides of a finite chain.
template <class Scalar>
Outside<Scalar> sampled_outside(const TangentSpace<Scalar>& space, const Poll& poll);

}  // namespace tanspec
