// Keeping the search orthogonal to a given state.
#pragma once

#include <array>
#include <vector>

#include "network/mps.hpp"

namespace tanspec {

// The overlaps of a fixed state with the bases of a sweep, on the plain and the mirrored chain.
template <class Scalar>
class Overlaps {
 public:
  explicit Overlaps(const Mps<Scalar>& state) : states_{state, state.mirrored()} {}

  // Forgets the basis of one side.
  void restart(int side) { maps_[side] = {identity<Scalar>(states_[side].bond(0))}; }

  void push(int side, const BlockTensor<Scalar>& isometry) {
    maps_[side].push_back(project(isometry, half_open(side)));
  }

  // The state in the one-site basis that the sweep of `side` has reached.
  [[nodiscard]] Vector<Scalar> local(int side) const {
    const auto& far = maps_[1 - side][states_[side].length() - count(maps_[side])];
    return mirror(multiply(far, mirror(half_open(side)))).data;
  }

 private:
  [[nodiscard]] BlockTensor<Scalar> half_open(int side) const {
    const int site = count(maps_[side]) - 1;
    return multiply_bond(maps_[side].back(), states_[side].rows(site).site(),
                         states_[side].tensor(site));
  }

  std::array<Mps<Scalar>, 2> states_;
  std::array<std::vector<BlockTensor<Scalar>>, 2> maps_;  // from the state's bond to the sweep's
};

}  // namespace tanspec
