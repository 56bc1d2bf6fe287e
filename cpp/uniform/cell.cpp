#include "uniform/cell.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace tanspec {
namespace {

constexpr double kGaugeTolerance = 1e-6;
constexpr int kLongestReach = 4096;

// Follows all terms that have begun, until they have ended.
int reach_of(const Mpo& mpo) {
  int reach = 1;
  std::vector<int> ages(mpo.bonds.front().channels.size());
  for (int step = 0; step <= reach + mpo.length(); ++step) {
    const int site = step % mpo.length();
    const MpoBond& after = mpo.bonds[site + 1];
    std::vector<int> older(after.channels.size());
    for (const MpoEntry& entry : mpo.entries[site]) {
      if (entry.out == after.start || entry.out == after.done) continue;
      older[entry.out] = std::max(older[entry.out], ages[entry.in] + 1);
      reach = std::max(reach, older[entry.out]);
    }
    if (reach > kLongestReach) throw std::invalid_argument("the terms must have a finite range");
    ages = std::move(older);
  }
  return reach;
}

}  // namespace

CellMpo::CellMpo(const Mpo& mpo) {
  mpo.validate_entries();
  const auto has_both = [](const MpoBond& bond) {
    return bond.start != kAbsent && bond.done != kAbsent && bond.start != bond.done;
  };
  if (mpo.bonds.front() != mpo.bonds.back() || !std::ranges::all_of(mpo.bonds, has_both)) {
    throw std::invalid_argument("the MPO of a cell must repeat, with both identity channels");
  }
  sides_ = {mpo, mpo.mirrored()};
  reach_ = reach_of(mpo);
}

template <class Scalar>
BlockTensor<Scalar> UniformBases<Scalar>::centre(int side, int bond) const {
  const int place = wrapped(side == 0 ? bond : -bond, length());
  const auto whole = resized(centres[place], sides[0].bond(place), sides[1].bond(length() - place));
  return side == 0 ? whole : mirror(whole);
}

template <class Scalar>
void validate(const UniformBases<Scalar>& bases) {
  const auto& [left, right] = bases.sides;
  const int length = bases.length();
  auto sites = right.sites();
  std::ranges::reverse(sites);
  if (length == 0 || left.length() != length || left.sites() != sites ||
      left.bond(0) != left.bond(length) || right.bond(0) != right.bond(length)) {
    throw std::invalid_argument("the bases of an infinite state must repeat with its cell");
  }
  require_isometries(left);
  require_isometries(right);
  for (int site = 0; site < length; ++site) {
    const auto centre = multiply(left.tensor(site), bases.centre(0, site + 1));
    const Vector<Scalar> error =
        centre.data - absorb(bases.centre(0, site), right, length - 1 - site).data;
    if (!(error.norm() + std::abs(centre.data.norm() - 1) < kGaugeTolerance)) {
      throw std::invalid_argument("the left and right bases do not hold the same state");
    }
  }
}

template <class Scalar>
BlockTensor<Scalar> resized(const BlockTensor<Scalar>& tensor, Space rows, Space cols) {
  const Layout& old = tensor.layout;
  BlockTensor<Scalar> result(Layout(std::move(rows), std::move(cols), old.total()));
  const Layout& layout = result.layout;
  for (const auto& block : layout.blocks()) {
    const auto* source = old.find(old.rows().find(layout.rows().sector(block.row)),
                                  old.cols().find(layout.cols().sector(block.col)));
    if (source == nullptr) continue;
    for (int col = 0; col < std::min(block.cols, source->cols); ++col) {
      std::copy_n(tensor.data.data() + source->offset + Index{col} * source->rows,
                  std::min(block.rows, source->rows),
                  result.data.data() + block.offset + Index{col} * block.rows);
    }
  }
  return result;
}

template <class Scalar>
Mps<Scalar> closed_cell(const Mps<Scalar>& old, const std::vector<BlockTensor<Scalar>>& tensors) {
  Mps<Scalar> cell(tensors.back().domain());
  for (int site = 0; site < old.length(); ++site) {
    const Site& local = old.rows(site).site();
    cell.push(local, after_bond(cell.bond(site), old.bond(site), local, tensors[site]));
  }
  return cell;
}

#define INSTANTIATE(S)                                                  \
  template struct UniformBases<S>;                                      \
  template void validate(const UniformBases<S>&);                       \
  template BlockTensor<S> resized(const BlockTensor<S>&, Space, Space); \
  template Mps<S> closed_cell(const Mps<S>&, const std::vector<BlockTensor<S>>&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
