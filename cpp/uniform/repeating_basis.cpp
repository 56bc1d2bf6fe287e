#include "uniform/repeating_basis.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

constexpr double kSettled = 1e-3;  // the share of the weight that a further site may bring
constexpr int kMostSites = 200;    // a sweep ends sooner unless the state is critical

template <class Scalar>
BlockTensor<Scalar> own_after(const Space& bond, const Mps<Scalar>& own, int site) {
  return after_bond(bond, own.bond(site), own.rows(site).site(), own.tensor(site));
}

template <class Scalar>
BlockTensor<Scalar> widened(const BlockTensor<Scalar>& kept, const BlockTensor<Scalar>& columns,
                            const Widening& widening) {
  const auto unused = complement(kept);
  const auto outside = project(unused, columns);
  const auto added =
      select(eigen_directions(outer(outside, outside)), widening.limit, widening.floor);
  return join(kept, multiply(unused, added));
}

}  // namespace

template <class Scalar>
BlockTensor<Scalar> added_part(const Space& whole, const Space& own) {
  std::vector<Matrix<Scalar>> blocks;
  for (int row = 0; row < whole.size(); ++row) {
    const int dim = whole.dim(row);
    blocks.emplace_back(
        Matrix<Scalar>::Identity(dim, dim).rightCols(dim - own.dim_of(whole.sector(row))));
  }
  return map_from_blocks(whole, blocks);
}

template <class Scalar>
Mps<Scalar> orthonormal_cell(const Mps<Scalar>& own, Mps<Scalar> cell) {
  for (bool has_shrunk = true; std::exchange(has_shrunk, false);) {
    std::vector<BlockTensor<Scalar>> tensors;
    for (int site = 0; site < own.length(); ++site) {
      const auto kept = own_after(cell.bond(site), own, site);
      const auto unused = complement(kept);
      const auto added = project(
          unused,
          multiply(cell.tensor(site), added_part<Scalar>(cell.bond(site + 1), own.bond(site + 1))));
      std::vector<Matrix<Scalar>> blocks;
      for (int row = 0; row < added.layout.rows().size(); ++row) {
        const auto block = added.row(row);
        blocks.push_back(
            polar_factor<Scalar>(block.leftCols(std::min(block.rows(), block.cols()))));
      }
      tensors.push_back(join(kept, multiply(unused, map_from_blocks(added.layout.rows(), blocks))));
      has_shrunk = has_shrunk || tensors.back().domain() != cell.bond(site + 1);
    }
    cell = closed_cell(cell, tensors);
  }
  return cell;
}

template <class Scalar>
Mps<Scalar> repeating_basis(const Mps<Scalar>& own, Space first_bond, Follower<Scalar>& follower,
                            const Widening& widening) {
  const int last = own.length() - 1;
  BlockTensor<Scalar> entering;  // the columns in the first bond
  double weight = 0;
  for (int sites = 0;; sites += own.length()) {
    Mps<Scalar> cell(std::move(first_bond));
    BlockTensor<Scalar> columns;
    BlockTensor<Scalar> chosen;
    for (int site = 0; site <= last; ++site) {
      columns = follower.columns(site);
      chosen = widened(own_after(cell.bond(site), own, site), columns, widening);
      follower.advance(site, chosen);
      if (site < last) cell.push(own.rows(site).site(), chosen);
    }
    first_bond = chosen.domain();
    auto leaving = project(chosen, columns);
    const auto added = project(added_part<Scalar>(first_bond, own.bond(0)), leaving);
    const double before = std::exchange(weight, added.data.squaredNorm());
    const bool has_settled = std::abs(weight - before) <= kSettled * own.length() * weight;
    if (sites > 0 && sites >= widening.least_sites && (has_settled || sites >= kMostSites)) {
      // The last bond takes the gauge of the first.
      cell.push(own.rows(last).site(), outer(columns, entering));
      return orthonormal_cell(own, std::move(cell));
    }
    entering = std::move(leaving);
  }
}

#define INSTANTIATE(S)                                            \
  template BlockTensor<S> added_part(const Space&, const Space&); \
  template Mps<S> orthonormal_cell(const Mps<S>&, Mps<S>);        \
  template Mps<S> repeating_basis(const Mps<S>&, Space, Follower<S>&, const Widening&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
