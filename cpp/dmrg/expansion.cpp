#include "dmrg/expansion.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

// A random sample finds about half its number of directions well.
constexpr double kOversampling = 2.0;
constexpr int kSpareProbes = 2;  // so that a small sector is still sampled
// Fainter samples than these, beside all of them together, are rounding errors.
constexpr double kRounding = 1e-14;
constexpr double kSingleRounding = 1e-8;

template <class Scalar>
void remove_range(const BlockTensor<Scalar>& isometry, BlockTensor<Scalar>& tensor) {
  tensor.data -= multiply(isometry, project(isometry, tensor)).data;
}

// How many directions each sector may still gain.
template <class Scalar>
Space room(const BlockTensor<Scalar>& isometry, const Expansion<Scalar>& from) {
  const Space& rows = isometry.layout.rows();
  std::map<Sector, int> dims;
  for (int row = 0; row < rows.size(); ++row) {
    dims[rows.sector(row)] = std::min(rows.dim(row), from.rank_limit(rows.sector(row))) -
                             static_cast<int>(isometry.row(row).cols());
  }
  return Space(dims);
}

Space probe_space(const Space& room, Index wanted) {
  const double share =
      kOversampling * static_cast<double>(wanted) / static_cast<double>(room.multiplets());
  std::map<Sector, int> dims;
  for (int index = 0; index < room.size(); ++index) {
    const int dim = room.dim(index);
    dims[room.sector(index).dual()] = std::min(dim, static_cast<int>(share * dim) + kSpareProbes);
  }
  return Space(dims);
}

// probe[b, w, k], for the directions k of `probes`.
template <class Scalar>
Environment<Scalar> random_probe(const Space& probes, const Expansion<Scalar>& from,
                                 Random& random) {
  Environment<Scalar> probe(
      {from.mpo.bonds[from.site + 1], from.centre.layout.cols(), probes.dual(), {}});
  fill_random(probe.storage.data(), probe.storage.size(), random);
  if (from.neighbour == nullptr) return probe;
  const auto& [mpo, environment, isometry] = *from.neighbour;
  BlockTensor<Scalar> discarded(Layout(isometry.layout.rows(), probes.dual(), {}));
  fill_random(discarded.data.data(), discarded.data.size(), random);
  remove_range(isometry, discarded);
  const int site = mpo.length() - 2 - from.site;
  const auto residual = advance(mpo, site, environment, isometry, discarded, {}, from.precision);
  probe.flat() = from.mixing * probe.flat() + residual.flat();
  return probe;
}

template <class Scalar>
BlockTensor<Scalar> driven_directions(const BlockTensor<Scalar>& isometry, Index wanted,
                                      const Expansion<Scalar>& from, Random& random) {
  const auto probe = random_probe(probe_space(room(isometry, from), wanted), from, random);
  Contraction<Scalar> step(from.mpo, from.site, from.left, from.centre);
  auto& samples = step.add_closing(probe);
  step.run(from.precision);
  for (int row = 0; row < samples.layout.rows().size(); ++row) {
    samples.row(row) /= std::sqrt(std::max<double>(1, samples.row(row).cols()));
  }
  const double floor =
      (from.precision == Precision::full ? kRounding : kSingleRounding) * samples.data.norm();
  remove_range(isometry, samples);
  auto chosen = select(pivoted_directions(samples), wanted, floor);
  // The faintest directions carry rounding errors from within the isometry's range.
  remove_range(isometry, chosen);
  remove_range(isometry, chosen);
  return column_basis(chosen);
}

template <class Scalar>
Sector heaviest_sector(const BlockTensor<Scalar>& centre) {
  int best = 0;
  for (int row = 1; row < centre.layout.rows().size(); ++row) {
    if (centre.row(row).squaredNorm() > centre.row(best).squaredNorm()) best = row;
  }
  return centre.layout.rows().sector(best);
}

// Energies of different charges do not compare, so the sectors take turns, the nearest first.
template <class Scalar>
BlockTensor<Scalar> lowest_directions(const BlockTensor<Scalar>& isometry, Index wanted,
                                      const Expansion<Scalar>& from) {
  const Space free = room(isometry, from);
  auto unused = complement(isometry);
  const Space sectors = unused.domain();
  const bool takes_all = wanted >= sectors.multiplets() && free == sectors;
  if (takes_all) return unused;

  const auto energies = advance(from.mpo, from.site, from.left, unused, unused);
  BlockTensor<Scalar> negated(Layout(sectors, sectors.dual(), {}));
  for (int row = 0; row < sectors.size(); ++row) {
    const Sector& sector = sectors.sector(row);
    const auto* block = energies.layout.find(from.mpo.bonds[from.site + 1].done, sector, sector);
    negated.row(row) = -energies.block(*block, energies.layout.right().find(sector.dual()));
  }
  auto candidates = eigen_directions(negated);
  const Sector centre = heaviest_sector(from.centre);
  for (int row = 0; row < sectors.size(); ++row) {
    const double delay = 1 + squared_distance(sectors.sector(row), centre) / 4;
    auto& values = candidates.sectors[row].values;
    for (int rank = 0; rank < values.size(); ++rank) {
      values[rank] = rank < free.dim_of(sectors.sector(row)) ? 1 / (delay + rank) : 0;
    }
  }
  return multiply(unused, select(candidates, wanted, 0));
}

}  // namespace

template <class Scalar>
BlockTensor<Scalar> expand(BlockTensor<Scalar> isometry, Index size, const Expansion<Scalar>& from,
                           Random& random) {
  const auto missing = [&] {
    return std::min(size - isometry.layout.cols().multiplets(), room(isometry, from).multiplets());
  };
  if (missing() > 0)
    isometry = join(isometry, driven_directions(isometry, missing(), from, random));
  if (from.fills && missing() > 0)
    isometry = join(isometry, lowest_directions(isometry, missing(), from));
  return isometry;
}

#define INSTANTIATE(S) \
  template BlockTensor<S> expand(BlockTensor<S>, Index, const Expansion<S>&, Random&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
