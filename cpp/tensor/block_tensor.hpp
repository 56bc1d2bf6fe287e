// Two-sided block tensors and the products between them.
//
// A site tensor is M[(a s), b]: its rows are a bond fused with a site. A bond tensor is C[a, b].
// A map from a space x to a space y is a tensor with rows y, columns dual(x) and a trivial total.
#pragma once

#include <utility>

#include "linalg/dense.hpp"
#include "tensor/plan.hpp"

namespace tanspec {

template <class Scalar>
struct BlockTensor {
  Layout layout;
  Vector<Scalar> data;

  BlockTensor() = default;
  // All zero.
  explicit BlockTensor(Layout blocks)
      : layout(std::move(blocks)), data(Vector<Scalar>::Zero(layout.size())) {}

  // The blocks of one row sector, side by side. It may have no columns.
  [[nodiscard]] auto row(int sector) { return row_of<Matrix<Scalar>>(data.data(), sector); }
  [[nodiscard]] auto row(int sector) const {
    return row_of<const Matrix<Scalar>>(data.data(), sector);
  }

  // For a map: the space that it starts from.
  [[nodiscard]] Space domain() const { return layout.cols().dual(); }

  [[nodiscard]] TensorRef bound(std::vector<Scalar*>& buffers) const {
    return {&layout, add_buffer(buffers, data.data())};
  }

 private:
  template <class Dense, class Pointer>
  Eigen::Map<Dense> row_of(Pointer first, int sector) const {
    const auto blocks = layout.row_blocks(sector);
    Index cols = 0;
    for (const auto& block : blocks) cols += block.cols;
    return {first + (blocks.empty() ? 0 : blocks.front().offset), layout.rows().dim(sector), cols};
  }
};

// The map whose block in each sector of `rows` is the given matrix.
template <class Scalar>
BlockTensor<Scalar> map_from_blocks(const Space& rows, const std::vector<Matrix<Scalar>>& blocks);

// The map that takes the leading multiplets of each sector of `from` to those of `to`.
template <class Scalar>
BlockTensor<Scalar> embedding(const Space& to, const Space& from);

template <class Scalar>
BlockTensor<Scalar> identity(const Space& space) {
  return embedding<Scalar>(space, space);
}

// out[x, z] = map[x, y] tensor[y, z]
template <class Scalar>
BlockTensor<Scalar> multiply(const BlockTensor<Scalar>& map, const BlockTensor<Scalar>& tensor);

// out[y, z] = conj(map[x, y]) tensor[x, z]
template <class Scalar>
BlockTensor<Scalar> project(const BlockTensor<Scalar>& map, const BlockTensor<Scalar>& tensor);

// The map out[x, y] = left[x, z] conj(right[y, z]), traced over the multiplets of z.
template <class Scalar>
BlockTensor<Scalar> outer(const BlockTensor<Scalar>& left, const BlockTensor<Scalar>& right);

// out[(x s), b] = map[x, a] tensor[(a s), b]
template <class Scalar>
BlockTensor<Scalar> multiply_bond(const BlockTensor<Scalar>& map, const Site& site,
                                  const BlockTensor<Scalar>& tensor);

// The tensor as the mirrored chain sees it: out[b, a] = conj(tensor[a, b]).
template <class Scalar>
BlockTensor<Scalar> mirror(const BlockTensor<Scalar>& tensor);

// The same for a site tensor with rows `rows`: out[(b s), a] = conj(tensor[(a s), b]), recoupled.
template <class Scalar>
BlockTensor<Scalar> mirror(const BlockTensor<Scalar>& tensor, const Fusion& rows);

// Records out += mirror(in) for site tensors.
void record_mirror(Task& task, const TensorRef& in, const Fusion& in_rows, const TensorRef& out,
                   const Fusion& out_rows);

// Records out = map * tensor, or with the adjoint of the map, for one row sector of `out`.
void record_multiply(Task& task, const TensorRef& map, Form form, const TensorRef& tensor,
                     const TensorRef& out, int row);

}  // namespace tanspec
