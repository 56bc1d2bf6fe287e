#include "dmrg/reach.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <stdexcept>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

constexpr int kUnlimited = 1U << 28U;
constexpr int kListedSectors = 256;  // bounds the time and memory for long chains
// With more, the first sweep drifts along the random environment and leaves charge domains.
constexpr int kStartSectors = 2;
constexpr int kStartMultiplets = 2;

// Every site is filled to the same fraction of what it can hold.
std::vector<Sector> even_path(const std::vector<Site>& sites, const Sector& edge,
                              const Sector& end) {
  std::vector<Sector> path(sites.size() + 1);
  for (const auto label :
       {&Sector::fermions, &Sector::twice_sz, &Sector::bosons, &Sector::twice_spin}) {
    std::vector<double> least{0};
    std::vector<double> room{0};
    for (const Site& site : sites) {
      const auto [low, high] = std::ranges::minmax(site, {}, label);
      const int floor = label == &Sector::twice_spin ? 0 : low.*label;
      least.push_back(least.back() + floor);
      room.push_back(room.back() + high.*label - floor);
    }
    const double filling =
        room.back() == 0 ? 0 : (end.*label - edge.*label - least.back()) / room.back();
    for (int bond = 0; bond < count(path); ++bond) {
      path[bond].*label =
          edge.*label + static_cast<int>(std::lround(least[bond] + filling * room[bond]));
    }
  }
  return path;
}

// Keeps the sectors nearest to `centre`, and tells whether any were dropped.
bool keep_nearest(std::map<Sector, int>& dims, const Sector& centre, int limit) {
  if (count(dims) <= limit) return false;
  std::vector<std::pair<Sector, int>> ranked(dims.begin(), dims.end());
  std::ranges::sort(ranked, {}, [&](const auto& entry) {
    return std::pair(squared_distance(entry.first, centre), entry.first);
  });
  dims = {ranked.begin(), ranked.begin() + limit};
  return true;
}

}  // namespace

Reach::Reach(const std::vector<Site>& sites, const Sector& edge, const Sector& end)
    : sites_(sites),
      edge_(edge),
      even_path_(even_path(sites, edge, end)),
      completable_(sites.size() + 1) {
  completable_.back() = Space(end);
  for (int bond = count(sites) - 1; bond >= 0; --bond) {
    const Space& next = completable_[bond + 1];
    std::map<Sector, int> dims;
    for (int index = 0; index < next.size(); ++index) {
      for (const Sector& local : sites[bond]) {
        for_each_fusion(next.sector(index), local.dual(), [&](const Sector& sector) {
          int& dim = dims[sector];
          dim = std::min(kUnlimited, dim + next.dim(index));
        });
      }
    }
    if (keep_nearest(dims, even_path_[bond], kListedSectors)) {
      first_exact_bond_ = std::max(first_exact_bond_, bond + 1);
    }
    completable_[bond] = Space(dims);
  }
}

int Reach::rank_limit(int bond, const Sector& sector) const {
  return bond < first_exact_bond_ ? kUnlimited : completable_[bond].dim_of(sector);
}

template <class Scalar>
Mps<Scalar> Reach::random_state(Random& random, const Sector& shift) const {
  if (completable_.front().find(edge_) == kAbsent) {
    throw std::invalid_argument("the sites cannot form the sector that was asked for");
  }
  Mps<Scalar> state{Space(edge_)};
  for (int site = 0; site < count(sites_); ++site) {
    const Space fused = Fusion(state.bond(site), sites_[site]).fused();
    std::map<Sector, int> dims;
    for (int index = 0; index < fused.size(); ++index) {
      const int dim = std::min(
          {fused.dim(index), kStartMultiplets, completable_[site + 1].dim_of(fused.sector(index))});
      if (dim > 0) dims[fused.sector(index)] = dim;
    }
    const Sector& even = even_path_[site + 1];
    keep_nearest(dims, fuse(even, shift, even.twice_spin + shift.twice_spin), kStartSectors);
    BlockTensor<Scalar> tensor(Layout(fused, Space(dims).dual(), {}));
    fill_random(tensor.data.data(), tensor.data.size(), random);
    state.push(sites_[site], column_basis(tensor));
  }
  return state;
}

#define INSTANTIATE(S) template Mps<S> Reach::random_state(Random&, const Sector&) const;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
