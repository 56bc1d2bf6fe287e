#include "tensor/space.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace tanspec {

Space::Space(const std::map<Sector, int>& dims) {
  for (const auto& [sector, dim] : dims) {
    if (dim <= 0) continue;
    sectors_.push_back(sector);
    dims_.push_back(dim);
  }
}

int Space::find(const Sector& sector) const {
  const auto found = std::ranges::lower_bound(sectors_, sector);
  if (found == sectors_.end() || *found != sector) return kAbsent;
  return static_cast<int>(found - sectors_.begin());
}

int Space::dim_of(const Sector& sector) const {
  const int index = find(sector);
  return index == kAbsent ? 0 : dims_[index];
}

Index Space::multiplets() const {
  return std::accumulate(dims_.begin(), dims_.end(), Index{0});
}

Space Space::dual() const {
  std::map<Sector, int> dims;
  for (int index = 0; index < size(); ++index) dims[sectors_[index].dual()] = dims_[index];
  return Space(dims);
}

Fusion::Fusion(Space bond, Site site)
    : bond_(std::move(bond)), site_(std::move(site)), places_(bond_.size() * site_.size()) {
  std::map<Sector, std::vector<Part>> parts;
  std::map<Sector, int> dims;
  for (int local = 0; local < count(site_); ++local) {
    for (int index = 0; index < bond_.size(); ++index) {
      for_each_fusion(bond_.sector(index), site_[local], [&](const Sector& fused) {
        int& dim = dims[fused];
        parts[fused].push_back({index, local, dim, bond_.dim(index)});
        dim += bond_.dim(index);
      });
    }
  }
  fused_ = Space(dims);
  for (auto& [sector, stacked] : parts) {
    for (int index = 0; index < count(stacked); ++index) {
      const Part& part = stacked[index];
      places_[part.bond * site_.size() + part.local].push_back({count(parts_), index, part.offset});
    }
    parts_.push_back(std::move(stacked));
  }
}

}  // namespace tanspec
