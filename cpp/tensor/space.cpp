#include "tensor/space.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>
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
  std::vector<std::pair<Sector, int>> dims;
  dims.reserve(sectors_.size());
  for (int index = 0; index < size(); ++index)
    dims.emplace_back(sectors_[index].dual(), dims_[index]);
  std::ranges::sort(dims);
  Space result = *this;
  for (int index = 0; index < size(); ++index) {
    std::tie(result.sectors_[index], result.dims_[index]) = dims[index];
  }
  return result;
}

Fusion::Fusion(Space bond, Site site) : bond_(std::move(bond)), site_(std::move(site)) {
  std::vector<std::tuple<Sector, int, int, int>> products;  // fused, local, bond, place
  products.reserve(2 * site_.size() * bond_.size());
  first_place_.reserve(site_.size() * bond_.size() + 1);
  for (int index = 0; index < bond_.size(); ++index) {
    for (int local = 0; local < count(site_); ++local) {
      first_place_.push_back(count(products));
      for_each_fusion(bond_.sector(index), site_[local], [&](const Sector& fused) {
        products.emplace_back(fused, local, index, count(products));
      });
    }
  }
  first_place_.push_back(count(products));
  std::ranges::sort(products);
  places_.resize(products.size());
  parts_.reserve(products.size());
  first_part_.reserve(products.size() + 1);
  fused_.sectors_.reserve(products.size());
  fused_.dims_.reserve(products.size());
  for (const auto& [sector, local, index, place] : products) {
    if (parts_.empty() || sector != fused_.sectors_.back()) {
      fused_.sectors_.push_back(sector);
      fused_.dims_.push_back(0);
      first_part_.push_back(count(parts_));
    }
    int& dim = fused_.dims_.back();
    places_[place] = {fused_.size() - 1, count(parts_) - first_part_.back(), dim};
    parts_.push_back({index, local, dim, bond_.dim(index)});
    dim += bond_.dim(index);
  }
  first_part_.push_back(count(parts_));
}

}  // namespace tanspec
