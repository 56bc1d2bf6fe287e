// Matrix product states, and the nested bases that they span.
#pragma once

#include <vector>

#include "tensor/block_tensor.hpp"

namespace tanspec {

// A chain of site tensors M[(a s), dual(c)], each a map from its right bond c to (a s). If they are
// isometries, the chain is a nested basis.
//
// The first bond holds one multiplet. On the plain chain it is trivial. On the mirrored chain it is
// an auxiliary multiplet that couples with the state to a neutral singlet, so that every sum over
// the whole state averages over its multiplet.
template <class Scalar>
class Mps {
 public:
  Mps() = default;
  explicit Mps(Space edge) : bonds_{std::move(edge)} {}

  // Throws std::invalid_argument unless the tensor's rows are the last bond fused with the site.
  void push(const Site& site, BlockTensor<Scalar> tensor);

  [[nodiscard]] int length() const { return count(tensors_); }
  [[nodiscard]] const Space& bond(int index) const { return bonds_[index]; }
  [[nodiscard]] const Fusion& rows(int site) const { return fusions_[site]; }
  [[nodiscard]] const BlockTensor<Scalar>& tensor(int site) const { return tensors_[site]; }
  [[nodiscard]] std::vector<Site> sites() const;

  // The same state on the mirrored chain. It is no longer a basis.
  [[nodiscard]] Mps mirrored() const;

  // The same state, normalised, with isometries for tensors. Nothing is dropped.
  [[nodiscard]] Mps canonical() const;

 private:
  std::vector<Space> bonds_;
  std::vector<Fusion> fusions_;
  std::vector<BlockTensor<Scalar>> tensors_;
};

// out[(a s), b] = bond[a, r] B[r, s, b], where B is the tensor of the mirrored chain at `site`.
template <class Scalar>
BlockTensor<Scalar> absorb(const BlockTensor<Scalar>& bond, const Mps<Scalar>& mirrored, int site) {
  return mirror(multiply(mirrored.tensor(site), mirror(bond)), mirrored.rows(site));
}

// The two nested bases that span a tangent space. Both hold the same state at their last bond.
template <class Scalar>
struct Bases {
  Mps<Scalar> left;
  Mps<Scalar> right;  // on the mirrored chain
};

// The bond tensor of a state before its first site.
template <class Scalar>
BlockTensor<Scalar> edge_tensor(const Space& near_edge, const Space& far_end) {
  BlockTensor<Scalar> result(Layout(near_edge, far_end, {}));
  result.data.setOnes();
  return result;
}

// The von Neumann entropy across a bond, for the equal mixture of the state's multiplet.
template <class Scalar>
double entropy_of(const BlockTensor<Scalar>& bond);

// The same for each inner bond.
template <class Scalar>
std::vector<double> entanglement_entropy(const Bases<Scalar>& bases);

// Throws std::invalid_argument unless the tensors are isometries.
template <class Scalar>
void require_isometries(const Mps<Scalar>& basis);

// The same, and that they form a finite chain over `sites`.
template <class Scalar>
void require_basis(const Mps<Scalar>& basis, const std::vector<Site>& sites);

// The same for both bases, which must also hold the same state.
template <class Scalar>
void validate(const Bases<Scalar>& bases, const std::vector<Site>& sites);

}  // namespace tanspec
