#include "tangent/outside.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "tangent/tangent_space.hpp"

namespace tanspec {
namespace {

// For each sector. The many bonds and sectors average the rest of the noise away.
constexpr int kSamples = 4;

// A map G from `samples` to `rows`, with G G† = 1 on average.
template <class Scalar>
BlockTensor<Scalar> random_signs(const Space& rows, const Space& samples, Random& random) {
  BlockTensor<Scalar> map(Layout(rows, samples.dual(), {}));
  for (int row = 0; row < rows.size(); ++row) {
    auto block = map.row(row);
    const double size = 1 / std::sqrt(std::max<double>(1, block.cols()));
    for (Scalar& entry : block.reshaped()) entry = (random() >> 63U) == 0 ? size : -size;
  }
  return map;
}

template <class Scalar>
BlockTensor<Scalar> sampled_complement(const BlockTensor<Scalar>& isometry, int most,
                                       Random& random) {
  const Space& rows = isometry.layout.rows();
  std::map<Sector, int> dims;
  for (int row = 0; row < rows.size(); ++row) {
    dims[rows.sector(row)] = std::min(rows.dim(row), most);
  }
  auto samples = random_signs<Scalar>(rows, Space(dims), random);
  for (int row = 0; row < rows.size(); ++row) {
    if (rows.dim(row) <= most) samples.row(row).setIdentity();
  }
  samples.data -= multiply(isometry, project(isometry, samples)).data;
  return samples;
}

}  // namespace

double fading(const Mpo& mpo, int bonds) {
  double open = 0;
  double begun = 0;
  for (int site = 0; site < bonds; ++site) {
    const MpoBond& bond = mpo.bonds[site + 1];
    std::set<int> channels;
    for (const MpoEntry& entry : mpo.entries[site]) {
      if (entry.in == mpo.bonds[site].start && entry.out != bond.start && entry.out != bond.done) {
        channels.insert(entry.out);
      }
    }
    begun += count(channels);
    open += count(bond.channels) - 2;
  }
  const double range = open / std::max(begun, 1.0);  // for how many bonds a channel stays open
  return range > 1 ? std::sqrt(1 - 1 / (2 * range - 1)) : 0;
}

template <class Scalar>
Outside<Scalar> whole_outside(const TangentSpace<Scalar>& space, const std::vector<bool>& wanted,
                              const Poll& poll) {
  const int bonds = space.length() - 1;
  Outside<Scalar> result;
  for (const int side : {kPlain, kMirrored}) {
    result[side].adjoints.resize(bonds);
    result[side].couplings.resize(bonds);
    for (int site = 0; site < bonds; ++site) {
      if (!wanted[side == kPlain ? site : bonds - 1 - site]) continue;
      if (poll) poll();
      const auto unused = space.complement_of(side, site);
      result[side].adjoints[site] = mirror(unused);
      result[side].couplings[site] = space.coupling(side, site, unused);
    }
  }
  return result;
}

template <class Scalar>
OutsideOfSide<Scalar> sampled_side(const Mpo& mpo, const Mps<Scalar>& basis,
                                   const std::vector<Environment<Scalar>>& environments,
                                   const Sampling& sampling, Random& random, const Poll& poll) {
  OutsideOfSide<Scalar> result;
  auto& [adjoints, couplings, further] = result;
  Environment<Scalar> reversed;
  for (int step = 0; step < sampling.sites; ++step) {
    if (poll) poll();
    const int site = (sampling.first + step) % basis.length();
    const auto& isometry = basis.tensor(site);
    const auto samples = sampled_complement(isometry, sampling.samples, random);
    const Omitted omitted{.zero = mpo.bonds[site + 1].start};
    adjoints.push_back(mirror(samples));
    couplings.push_back(advance(mpo, site, environments[site], isometry, samples, omitted));
    if (sampling.fading == 0) continue;
    auto next = advance(mpo, site, environments[site], samples, isometry, omitted);
    if (step > 0) {
      Fusion rows(reversed.layout.bra(), mpo.sites[site]);
      auto map = random_signs<Scalar>(rows.fused(), samples.domain(), random);
      map.data *= sampling.fading;
      couplings[step].flat() +=
          advance(mpo, site, couplings[step - 1], isometry, map, omitted).flat();
      next.flat() += advance(mpo, site, reversed, map, isometry, omitted).flat();
      further.push_back({std::move(rows), mirror(map), std::move(reversed)});
    }
    reversed = std::move(next);
  }
  return result;
}

template <class Scalar>
Outside<Scalar> sampled_outside(const TangentSpace<Scalar>& space, const Poll& poll) {
  // NOLINTNEXTLINE(bugprone-random-generator-seed): a resumed run needs the same directions
  Random random(0);
  const int bonds = space.length() - 1;
  Outside<Scalar> result;
  for (const int side : {kPlain, kMirrored}) {
    const auto& [mpo, basis, unused, environments] = space.side(side);
    const double factor = side == kPlain ? 0 : fading(space.side(kPlain).hamiltonian, bonds);
    result[side] =
        sampled_side(mpo, *basis, environments, {0, bonds, kSamples, factor}, random, poll);
  }
  return result;
}

#define INSTANTIATE(S)                                                                        \
  template Outside<S> whole_outside(const TangentSpace<S>&, const std::vector<bool>&,         \
                                    const Poll&);                                             \
  template OutsideOfSide<S> sampled_side(const Mpo&, const Mps<S>&,                           \
                                         const std::vector<Environment<S>>&, const Sampling&, \
                                         Random&, const Poll&);                               \
  template Outside<S> sampled_outside(const TangentSpace<S>&, const Poll&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
