// Choosing orthonormal directions, sector by sector.
#pragma once

#include <vector>

#include "tensor/block_tensor.hpp"

namespace tanspec {

// Candidate directions in each sector of a space, best first.
template <class Scalar>
struct Candidates {
  Space space;
  std::vector<Directions<Scalar>> sectors;
};

// The left singular vectors of a tensor. A squared value is the weight of a whole multiplet.
template <class Scalar>
Candidates<Scalar> singular_directions(const BlockTensor<Scalar>& tensor);

// The same range, with only a rough order.
template <class Scalar>
Candidates<Scalar> pivoted_directions(const BlockTensor<Scalar>& tensor);

// The eigenvectors of a Hermitian map, largest eigenvalue first.
template <class Scalar>
Candidates<Scalar> eigen_directions(const BlockTensor<Scalar>& map);

// The isometry of the `limit` best candidates, among those with a value above `floor`.
template <class Scalar>
BlockTensor<Scalar> select(const Candidates<Scalar>& candidates, Index limit, double floor);

// An isometry whose range contains the columns of the tensor. Nothing is dropped.
template <class Scalar>
BlockTensor<Scalar> column_basis(const BlockTensor<Scalar>& tensor);

// The isometry nearest to a map.
template <class Scalar>
BlockTensor<Scalar> polar(const BlockTensor<Scalar>& map);

// The isometry on to all that `isometry` leaves out.
template <class Scalar>
BlockTensor<Scalar> complement(const BlockTensor<Scalar>& isometry);

// The columns of `first`, then those of `second`.
template <class Scalar>
BlockTensor<Scalar> join(const BlockTensor<Scalar>& first, const BlockTensor<Scalar>& second);

}  // namespace tanspec
