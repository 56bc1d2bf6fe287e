#include "tensor/isometries.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <utility>

namespace tanspec {
namespace {

// The results of decompose(matrix) for each row sector, with the largest started first.
template <class Scalar, class Decompose>
auto decompose_rows(const BlockTensor<Scalar>& tensor, Decompose decompose) {
  const Space& rows = tensor.layout.rows();
  std::vector<int> order(rows.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, std::greater{}, [&](int row) { return tensor.row(row).size(); });
  // LAPACK is far from the peak rate on small matrices.
  const double cost = 2e3 * static_cast<double>(tensor.layout.size());
  std::vector<decltype(decompose(Matrix<Scalar>()))> results(rows.size());
  parallel_for(rows.size(), cost, [&](int index) {
    results[order[index]] = decompose(Matrix<Scalar>(tensor.row(order[index])));
  });
  return results;
}

}  // namespace

template <class Scalar>
Candidates<Scalar> singular_directions(const BlockTensor<Scalar>& tensor) {
  return {tensor.layout.rows(), decompose_rows(tensor, left_singular_vectors<Scalar>)};
}

template <class Scalar>
Candidates<Scalar> pivoted_directions(const BlockTensor<Scalar>& tensor) {
  return {tensor.layout.rows(), decompose_rows(tensor, pivoted_columns<Scalar>)};
}

template <class Scalar>
Candidates<Scalar> eigen_directions(const BlockTensor<Scalar>& map) {
  return {map.layout.rows(), decompose_rows(map, eigenvectors<Scalar>)};
}

template <class Scalar>
BlockTensor<Scalar> select(const Candidates<Scalar>& candidates, Index limit, double floor) {
  std::vector<std::pair<double, int>> ranking;
  for (int sector = 0; sector < count(candidates.sectors); ++sector) {
    for (const double value : candidates.sectors[sector].values) {
      if (value > floor) ranking.emplace_back(value, sector);
    }
  }
  std::ranges::sort(ranking, std::greater{});
  ranking.resize(std::clamp<Index>(limit, 0, count(ranking)));
  std::vector<int> taken(candidates.sectors.size());
  for (const auto& [value, sector] : ranking) ++taken[sector];
  std::vector<Matrix<Scalar>> blocks;
  blocks.reserve(taken.size());
  for (int sector = 0; sector < count(taken); ++sector) {
    blocks.emplace_back(candidates.sectors[sector].vectors.leftCols(taken[sector]));
  }
  return map_from_blocks(candidates.space, blocks);
}

template <class Scalar>
BlockTensor<Scalar> column_basis(const BlockTensor<Scalar>& tensor) {
  return map_from_blocks(tensor.layout.rows(),
                         decompose_rows(tensor, [](const Matrix<Scalar>& block) {
                           return orthonormal_columns(block, std::min(block.rows(), block.cols()));
                         }));
}

template <class Scalar>
BlockTensor<Scalar> polar(const BlockTensor<Scalar>& map) {
  return map_from_blocks(map.layout.rows(), decompose_rows(map, polar_factor<Scalar>));
}

template <class Scalar>
BlockTensor<Scalar> complement(const BlockTensor<Scalar>& isometry) {
  return map_from_blocks(
      isometry.layout.rows(), decompose_rows(isometry, [](const Matrix<Scalar>& block) {
        return Matrix<Scalar>(
            orthonormal_columns(block, block.rows()).rightCols(block.rows() - block.cols()));
      }));
}

template <class Scalar>
BlockTensor<Scalar> join(const BlockTensor<Scalar>& first, const BlockTensor<Scalar>& second) {
  const Space& rows = first.layout.rows();
  std::vector<Matrix<Scalar>> blocks(rows.size());
  for (int row = 0; row < rows.size(); ++row) {
    blocks[row].resize(rows.dim(row), first.row(row).cols() + second.row(row).cols());
    blocks[row].leftCols(first.row(row).cols()) = first.row(row);
    blocks[row].rightCols(second.row(row).cols()) = second.row(row);
  }
  return map_from_blocks(rows, blocks);
}

#define INSTANTIATE(S)                                                 \
  template Candidates<S> singular_directions(const BlockTensor<S>&);   \
  template Candidates<S> pivoted_directions(const BlockTensor<S>&);    \
  template Candidates<S> eigen_directions(const BlockTensor<S>&);      \
  template BlockTensor<S> select(const Candidates<S>&, Index, double); \
  template BlockTensor<S> column_basis(const BlockTensor<S>&);         \
  template BlockTensor<S> polar(const BlockTensor<S>&);                \
  template BlockTensor<S> complement(const BlockTensor<S>&);           \
  template BlockTensor<S> join(const BlockTensor<S>&, const BlockTensor<S>&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
