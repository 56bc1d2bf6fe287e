// Matrix product operators in reduced form.
#pragma once

#include <vector>

#include "tensor/space.hpp"

namespace tanspec {

struct MpoBond {
  std::vector<Sector> channels;  // each carries what the rest of the operator still adds
  int start = kAbsent;           // the channel whose left part is the identity
  int done = kAbsent;            // the channel whose right part is the identity

  bool operator==(const MpoBond&) const = default;
};

// One reduced element of the intertwiner  [in, ket]^spin -> [bra, out]^spin.
struct MpoEntry {
  int in;
  int ket;
  int bra;
  int out;
  int twice_spin;
  Complex value;
};

// The first bond has one channel, with the operator's sector. The last has one trivial channel.
struct Mpo {
  std::vector<Site> sites;
  std::vector<MpoBond> bonds;
  std::vector<std::vector<MpoEntry>> entries;

  [[nodiscard]] int length() const { return count(sites); }
  [[nodiscard]] const Sector& sector() const { return bonds.front().channels.front(); }
  [[nodiscard]] bool is_real() const;

  // The operator for the mirrored chain, whose tensors are complex conjugates. Its left
  // environments are the right environments of this one.
  [[nodiscard]] Mpo mirrored() const;

  // Throws std::invalid_argument unless every index is in range and every entry conserves charge.
  void validate_entries() const;
  // The same, and that it has the ends of a finite chain.
  void validate() const;
};

// The identity, with no channel flagged: its environments are overlaps between two bases.
Mpo overlap_mpo(const std::vector<Site>& sites);

// The operator between the two environments of a bond, as that of a site with a single state.
Mpo on_empty_site(const MpoBond& bond);

}  // namespace tanspec
