#include "network/mpo.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <utility>

namespace tanspec {
namespace {

void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("inconsistent MPO: ") + what);
}

template <class Container>
bool indexes(int index, const Container& items) {
  return index >= 0 && index < count(items);
}

}  // namespace

bool Mpo::is_real() const {
  return std::ranges::all_of(entries, [](const auto& site) {
    return std::ranges::all_of(site, [](const MpoEntry& entry) { return entry.value.imag() == 0; });
  });
}

Mpo Mpo::mirrored() const {
  Mpo result{{sites.rbegin(), sites.rend()},
             {bonds.rbegin(), bonds.rend()},
             {entries.rbegin(), entries.rend()}};
  for (MpoBond& bond : result.bonds) std::swap(bond.start, bond.done);
  for (auto& site : result.entries) {
    for (MpoEntry& entry : site) {
      std::swap(entry.in, entry.out);
      std::swap(entry.ket, entry.bra);
    }
  }
  return result;
}

void Mpo::validate() const {
  validate_entries();
  require(bonds.front().channels.size() == 1, "the first bond needs one channel");
  require(bonds.back().channels == std::vector{Sector{}},
          "the last bond needs one trivial channel");
}

void Mpo::validate_entries() const {
  require(length() > 0 && count(entries) == length() && count(bonds) == length() + 1,
          "its lists differ in length");
  for (const MpoBond& bond : bonds) {
    for (const int flag : {bond.start, bond.done}) {
      require(flag == kAbsent || (indexes(flag, bond.channels) && bond.channels[flag] == Sector{}),
              "an identity channel is missing or charged");
    }
  }
  for (int position = 0; position < length(); ++position) {
    const Site& site = sites[position];
    const auto& ins = bonds[position].channels;
    const auto& outs = bonds[position + 1].channels;
    require(!site.empty(), "a site has no states");
    for (const auto& [in, ket, bra, out, spin, value] : entries[position]) {
      require(indexes(in, ins) && indexes(out, outs) && indexes(ket, site) && indexes(bra, site),
              "an index is out of range");
      require(fuse(ins[in], site[ket], 0) == fuse(site[bra], outs[out], 0) &&
                  spins_couple(ins[in].twice_spin, site[ket].twice_spin, spin) &&
                  spins_couple(site[bra].twice_spin, outs[out].twice_spin, spin),
              "an entry breaks the symmetry");
    }
  }
}

Mpo overlap_mpo(const std::vector<Site>& sites) {
  Mpo result{sites, std::vector(sites.size() + 1, MpoBond{{Sector{}}}), {}};
  for (const Site& site : sites) {
    auto& entries = result.entries.emplace_back();
    for (int local = 0; local < count(site); ++local) {
      entries.push_back({0, local, local, 0, site[local].twice_spin, 1.0});
    }
  }
  return result;
}

Mpo on_empty_site(const MpoBond& bond) {
  Mpo result{{Site{Sector{}}}, {bond, bond}, {{}}};
  for (int channel = 0; channel < count(bond.channels); ++channel) {
    result.entries[0].push_back({channel, 0, 0, channel, bond.channels[channel].twice_spin, 1.0});
  }
  return result;
}

}  // namespace tanspec
