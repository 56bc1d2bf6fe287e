// Which sectors of a bond the remaining sites can complete to the wanted total.
#pragma once

#include <vector>

#include "network/mps.hpp"

namespace tanspec {

class Reach {
 public:
  // For a chain that starts in the sector `edge` and must end in `end`.
  Reach(const std::vector<Site>& sites, const Sector& edge, const Sector& end);

  // An upper bound on the Schmidt rank of a sector at a bond.
  [[nodiscard]] int rank_limit(int bond, const Sector& sector) const;

  // A random state of low rank that spreads charge and spin evenly along the chain. A start with
  // charge piled up at one end takes many sweeps to relax, or never does. All bonds are
  // moved by `shift`, as if that charge had gone from the right end to the left one.
  template <class Scalar>
  [[nodiscard]] Mps<Scalar> random_state(Random& random, const Sector& shift = {}) const;

 private:
  std::vector<Site> sites_;
  Sector edge_;
  std::vector<Sector> even_path_;  // by bond
  std::vector<Space> completable_;
  int first_exact_bond_ = 0;  // before it, only the sectors near the even path are listed
};

}  // namespace tanspec
