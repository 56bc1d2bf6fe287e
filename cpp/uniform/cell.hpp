// An infinite chain as one cell that repeats. Its last bond is its first.
#pragma once

#include <array>
#include <vector>

#include "network/mpo.hpp"
#include "network/mps.hpp"

namespace tanspec {

// Random directions for each sector. A cell has few bonds over which their noise could average.
inline constexpr int kCellSamples = 12;

// The place in a cell of any site or bond of the chain.
inline int wrapped(int index, int length) {
  return (index % length + length) % length;
}

// A Hamiltonian of finite range, for the plain and the mirrored chain.
class CellMpo {
 public:
  // Throws std::invalid_argument unless it repeats, has both identity channels, and its terms end.
  explicit CellMpo(const Mpo& mpo);

  [[nodiscard]] const Mpo& side(int index) const { return sides_[index]; }
  [[nodiscard]] int length() const { return sides_[0].length(); }
  // The most bonds that a term crosses, and at least 1.
  [[nodiscard]] int reach() const { return reach_; }

 private:
  std::array<Mpo, 2> sides_;
  int reach_ = 1;
};

// A uniform state, A C = C B, in a left and a right basis. In each sector of a bond, the state's
// own multiplets come first. Any further ones have no weight, and own ones never lead to them.
template <class Scalar>
struct UniformBases {
  std::array<Mps<Scalar>, 2> sides;  // the left basis, and the right one on the mirrored chain
  std::vector<BlockTensor<Scalar>> centres;  // C[a, b] before each site, among the own multiplets

  [[nodiscard]] int length() const { return count(centres); }
  // C as a side sees it, before any site of its chain, and with zeros for all further multiplets.
  [[nodiscard]] BlockTensor<Scalar> centre(int side, int bond) const;
};

// Throws std::invalid_argument unless the bases are isometries that repeat, and hold the state.
template <class Scalar>
void validate(const UniformBases<Scalar>& bases);

// The tensor within other spaces: each block is cut off, or filled up with zeros.
template <class Scalar>
BlockTensor<Scalar> resized(const BlockTensor<Scalar>& tensor, Space rows, Space cols);

// A site tensor, whose left bond was `before`, with that bond resized.
template <class Scalar>
BlockTensor<Scalar> after_bond(const Space& bond, const Space& before, const Site& site,
                               const BlockTensor<Scalar>& tensor) {
  if (bond == before) return tensor;
  return multiply_bond(embedding<Scalar>(bond, before), site, tensor);
}

// The cell of these maps, whose left bonds are those of `old`, each resized to fit the map before.
template <class Scalar>
Mps<Scalar> closed_cell(const Mps<Scalar>& old, const std::vector<BlockTensor<Scalar>>& tensors);

}  // namespace tanspec
