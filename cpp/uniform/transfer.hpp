// Transfer matrices of a cell, and their geometric series, which sum over half of the chain.
#pragma once

#include <deque>
#include <vector>

#include "network/contraction.hpp"
#include "uniform/cell.hpp"

namespace tanspec {

// T carries a bond tensor x[a', b] through one cell, with the basis `near` as the bra.
template <class Scalar>
class Transfer {
 public:
  // The ket is the same basis.
  explicit Transfer(const Mps<Scalar>& near);
  // The ket is the basis of the other side. The cell begins at the bond `first`.
  Transfer(const Mps<Scalar>& near, const Mps<Scalar>& far, const Sector& total, int first = 0);
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;
  ~Transfer() = default;

  // Takes an eigenvalue out of T, given its right and left eigenvector with the overlap 1.
  void deflate(const BlockTensor<Scalar>& right, const BlockTensor<Scalar>& left);

  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] BlockTensor<Scalar> operator()(const BlockTensor<Scalar>& tensor);

  // Replaces y by y + T y + T² y + .., and returns the residual over the norm of y.
  double sum(BlockTensor<Scalar>& tensor, double tolerance);

  [[nodiscard]] Index products() const { return products_; }

 private:
  // All that a product needs in one precision. Vectors are in the order of an environment.
  template <class Working>
  struct Replay {
    std::vector<Working*> buffers{nullptr, nullptr};
    std::deque<Vector<Working>> memory;
    Vector<Working> right;
    Vector<Working> left;
  };

  Transfer(const Mps<Scalar>& near, const Mps<Scalar>* far, const Sector& total, int first);
  int add_memory(Vector<Scalar> data);
  template <class Working>
  void apply(Replay<Working>& replay, const Working* in, Working* out);
  // Sums the series of a unit vector in place, and returns the residual as far as it can be known.
  template <class Working>
  double cycle(Replay<Working>& replay, Vector<Scalar>& vector, double tolerance, int products);
  Vector<Scalar> packed(const BlockTensor<Scalar>& tensor);
  BlockTensor<Scalar> unpacked(const Vector<Scalar>& vector);

  Layout layout_;
  Environment<Scalar> edge_;
  Plan plan_;
  Replay<Scalar> full_;
  Replay<Single<Scalar>> rounded_;
  Index products_ = 0;
  bool is_stiff_ = false;
};

// The environments before each site of a cell. Their `done` channels are fixed up to a constant.
template <class Scalar>
struct CellEnvironments {
  std::vector<Environment<Scalar>> bonds;
  double energy = 0;  // of a cell
};

// `centre` is C at the first bond. The `done` channel there is found to the absolute `tolerance`,
// starting from that of `guess` if it has the same bond.
template <class Scalar>
CellEnvironments<Scalar> cell_environments(const Mpo& mpo, int reach, const Mps<Scalar>& basis,
                                           const BlockTensor<Scalar>& centre, double tolerance,
                                           const CellEnvironments<Scalar>& guess = {});

}  // namespace tanspec
