// Vector spaces as lists of sectors, and their products with a site.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "linalg/scalar.hpp"
#include "symmetry/sector.hpp"

namespace tanspec {

inline constexpr int kAbsent = -1;

// Sectors in ascending order, each with its number of multiplets.
class Space {
 public:
  Space() = default;
  // Sectors without multiplets are left out.
  explicit Space(const std::map<Sector, int>& dims);
  explicit Space(const Sector& only) : sectors_{only}, dims_{1} {}

  [[nodiscard]] int size() const { return count(sectors_); }
  [[nodiscard]] const Sector& sector(int index) const { return sectors_[index]; }
  [[nodiscard]] int spin(int index) const { return sectors_[index].twice_spin; }
  [[nodiscard]] int dim(int index) const { return dims_[index]; }
  [[nodiscard]] int find(const Sector& sector) const;
  [[nodiscard]] int dim_of(const Sector& sector) const;
  [[nodiscard]] Index multiplets() const;
  [[nodiscard]] Space dual() const;

  bool operator==(const Space&) const = default;

 private:
  friend class Fusion;

  std::vector<Sector> sectors_;
  std::vector<int> dims_;
};

// The multiplets of one site, listed one by one.
using Site = std::vector<Sector>;

// The product of a bond with a site. Each fused sector stacks parts (a, s), ordered by s, then a.
class Fusion {
 public:
  struct Part {
    int bond;   // a sector of the bond
    int local;  // a multiplet of the site
    int offset;
    int dim;
  };

  Fusion(Space bond, Site site);

  [[nodiscard]] const Space& bond() const { return bond_; }
  [[nodiscard]] const Site& site() const { return site_; }
  [[nodiscard]] const Space& fused() const { return fused_; }
  [[nodiscard]] std::span<const Part> parts(int fused) const {
    return {parts_.begin() + first_part_[fused], parts_.begin() + first_part_[fused + 1]};
  }

  // Where the product of one bond sector and one multiplet lies: one place per fused sector.
  struct Place {
    int fused;
    int part;
    int offset;
  };
  [[nodiscard]] std::span<const Place> places(int bond, int local) const {
    const int pair = bond * count(site_) + local;
    return {places_.begin() + first_place_[pair], places_.begin() + first_place_[pair + 1]};
  }

 private:
  Space bond_;
  Site site_;
  Space fused_;
  std::vector<Part> parts_;
  std::vector<int> first_part_;  // by fused sector
  std::vector<Place> places_;
  std::vector<int> first_place_;  // by (bond, local)
};

}  // namespace tanspec
