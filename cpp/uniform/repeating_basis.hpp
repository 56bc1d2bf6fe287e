// A wider uniform basis, built site by site as on a finite chain until it repeats.
#pragma once

#include "uniform/cell.hpp"

namespace tanspec {

// Follows some states from left to right, while a new basis U is built under them.
template <class Scalar>
class Follower {
 public:
  Follower() = default;
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  virtual ~Follower() = default;

  // All that the basis should hold after a site, as a map to the rows (u s). Its columns must mean
  // the same in every cell.
  virtual BlockTensor<Scalar> columns(int site) = 0;
  virtual void advance(int site, const BlockTensor<Scalar>& chosen) = 0;
};

struct Widening {
  int limit;     // of the multiplets that a bond gains
  double floor;  // of their weights
  int least_sites = 0;
};

// The multiplets of `own`, and then those that the follower needs most. It begins in `first_bond`.
template <class Scalar>
Mps<Scalar> repeating_basis(const Mps<Scalar>& own, Space first_bond, Follower<Scalar>& follower,
                            const Widening& widening);

// The nearest isometries that begin with those of `own`. A bond gives up its last multiplets if the
// site before it has no room for them.
template <class Scalar>
Mps<Scalar> orthonormal_cell(const Mps<Scalar>& own, Mps<Scalar> cell);

// The isometry on to the multiplets of `whole` that come after those of `own`.
template <class Scalar>
BlockTensor<Scalar> added_part(const Space& whole, const Space& own);

}  // namespace tanspec
