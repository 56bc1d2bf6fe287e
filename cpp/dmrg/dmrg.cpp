#include "dmrg/dmrg.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

#include "dmrg/expansion.hpp"
#include "dmrg/local_products.hpp"
#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

// Schmidt values below this are rounding errors, and so are their directions.
constexpr double kRoundingLevel = 1e-15;
// A state of low rank may be a local minimum, and needs room to find a lower one.
constexpr Index kLeastRoom = 96;
constexpr Index kLeastRoomToCool = 24;
// In a truncated state, a step too long for a few Krylov spaces is limited by the truncation.
constexpr int kRestarts = 1;
constexpr int kRestartsIfExact = 100;

template <class Scalar>
double discarded_weight(const Candidates<Scalar>& schmidt, const BlockTensor<Scalar>& kept) {
  double weight = 0;
  for (int row = 0; row < schmidt.space.size(); ++row) {
    const auto& values = schmidt.sectors[row].values;
    weight += values.tail(values.size() - kept.row(row).cols()).squaredNorm();
  }
  return weight;
}

// Only a truncation needs the true Schmidt vectors.
template <class Scalar>
Candidates<Scalar> directions_to_keep(const BlockTensor<Scalar>& centre, int bond_dim) {
  Index rank = 0;
  for (int row = 0; row < centre.layout.rows().size(); ++row) {
    rank += std::min(centre.row(row).rows(), centre.row(row).cols());
  }
  return rank > bond_dim ? singular_directions(centre) : pivoted_directions(centre);
}

// How many sites from the left have a space that fits a bond, and is no larger than the rest's.
int whole_sites(const std::vector<Site>& sites, Space space, int bond_dim) {
  const auto log_size = [](const Site& site) {
    int states = 0;
    for (const Sector& local : site) states += local.twice_spin + 1;
    return std::log(states);
  };
  double excess = 1e-9;  // of the right part over the left
  for (const Site& site : sites) excess += log_size(site);
  for (int site = 0; site + 1 < count(sites); ++site) {
    excess -= 2 * log_size(sites[site]);
    space = Fusion(space, sites[site]).fused();
    if (excess < 0 || space.multiplets() > bond_dim) return site;
  }
  return count(sites) - 1;
}

}  // namespace

template <class Scalar>
Dmrg<Scalar>::Dmrg(const Mpo& hamiltonian, SweptState<Scalar> start,
                   const std::vector<Mps<Scalar>>& avoid, double penalty, std::string scratch,
                   const Poll& poll)
    : hamiltonians_{hamiltonian, hamiltonian.mirrored()},
      state_(std::move(start)),
      avoided_(avoid.begin(), avoid.end()),
      penalty_(penalty),
      scratch_(std::move(scratch)) {
  const int length = hamiltonian.length();
  const Mps<Scalar>& basis = state_.basis;
  const Sector target =
      state_.mirrored ? basis.bond(0).sector(0).dual() : basis.bond(length).sector(0);
  reaches_.emplace_back(hamiltonians_[0].sites, Sector{}, target);
  reaches_.emplace_back(hamiltonians_[1].sites, target.dual(), Sector{});
  for (const auto& other : avoid) {
    if (other.sites() != hamiltonian.sites || other.bond(length) != Space(target)) {
      throw std::invalid_argument("a state to avoid has other sites or another sector");
    }
  }
  environments_[far()] = environments_of(hamiltonians_[far()], basis, length, scratch_, poll);
  for (auto& overlaps : avoided_) {
    overlaps.restart(far());
    for (int site = 0; site + 1 < length; ++site) overlaps.push(far(), basis.tensor(site));
  }
}

template <class Scalar>
void Dmrg<Scalar>::pass(const Update& update, const Poll& poll, const BondUpdate& on_bond) {
  const Mpo& hamiltonian = hamiltonians_[near()];
  const Mps<Scalar>& old = state_.basis;
  const int last = hamiltonian.length() - 1;
  if (count(environments_[far()]) != last + 1) throw std::logic_error("a sweep was interrupted");

  Mps<Scalar> basis(old.bond(last + 1).dual());
  environments_[near()] = environments_of(hamiltonian, basis, 1, scratch_, poll);
  for (auto& overlaps : avoided_) overlaps.restart(near());
  is_rough_ = false;
  auto centre = mirror(old.tensor(last), old.rows(last));
  for (int site = 0;; ++site) {
    if (poll) poll();
    auto isometry = update(site, centre);
    if (site == last) break;
    auto bond = project(isometry, centre);
    push_environment(environments_[near()], hamiltonian, isometry, scratch_);
    if (on_bond) on_bond(site, bond);
    environments_[far()].pop_back();
    centre = absorb(bond, old, last - 1 - site);
    for (auto& overlaps : avoided_) overlaps.push(near(), isometry);
    basis.push(hamiltonian.sites[site], std::move(isometry));
  }
  environments_[far()].pop_back();
  centre.data.normalize();
  basis.push(hamiltonian.sites[last], std::move(centre));
  state_ = {std::move(basis), !state_.mirrored};
}

template <class Scalar>
void Dmrg<Scalar>::solve(int site, BlockTensor<Scalar>& centre, const SweepSettings& settings,
                         Random& random, SweepReport& report, const Poll& poll) {
  const Index size = centre.data.size();
  if (settings.noise > 0) {
    Vector<Scalar> noise(size);
    fill_random(noise.data(), size, random);
    centre.data += settings.noise * noise.normalized();
  }
  std::vector<Vector<Scalar>> avoided;
  avoided.reserve(avoided_.size());
  for (const auto& overlaps : avoided_) avoided.push_back(overlaps.local(near()));

  Contraction<Scalar> local(hamiltonians_[near()], site, environments_[near()].back(), centre);
  local.add_closing(environments_[far()].back());
  // The last site gives the energy of the sweep.
  const bool is_last = site + 1 == state_.basis.length();
  LocalProducts<Scalar> product(local, size, settings.solver.products, is_rough_ && !is_last);
  const auto apply = [&](const Scalar* in, Scalar* out) {
    if (poll) poll();
    product(in, out);
    for (const auto& other : avoided) {
      Eigen::Map<Vector<Scalar>>(out, size) +=
          penalty_ * other.dot(Eigen::Map<const Vector<Scalar>>(in, size)) * other;
    }
  };
  const Solution solution = lower<Scalar>(apply, centre.data, settings.solver);
  is_rough_ = product.is_rough();
  report.energy = solution.energy;
  report.drop += solution.drop;
  report.residual = std::max(report.residual, solution.first_residual);
  report.products += solution.products;
  report.overlap = 0;
  for (const auto& other : avoided) report.overlap += std::norm(other.dot(centre.data));
}

template <class Scalar>
BlockTensor<Scalar> Dmrg<Scalar>::next_isometry(int site, const BlockTensor<Scalar>& centre,
                                                const SweepSettings& settings, bool is_cooling,
                                                Random& random, SweepReport& report) {
  const int beyond = state_.basis.length() - 2 - site;
  if (beyond < 0) return {};
  const auto schmidt = directions_to_keep(centre, settings.bond_dim);
  auto kept = select(schmidt, settings.bond_dim, settings.cutoff);
  const Index rank = kept.layout.cols().multiplets();
  report.rank = std::max(report.rank, static_cast<int>(rank));
  report.discarded_weight = std::max(report.discarded_weight, discarded_weight(schmidt, kept));

  const typename Expansion<Scalar>::Neighbour neighbour{
      hamiltonians_[far()], environments_[far()][beyond], state_.basis.tensor(beyond)};
  const auto rank_limit = [&](const Sector& sector) {
    return reaches_[near()].rank_limit(site + 1, sector);
  };
  const Index room = std::max(2 * rank, is_cooling ? kLeastRoomToCool : kLeastRoom);
  const Index size = settings.expansion == 0
                         ? rank
                         : std::min(Index{settings.bond_dim} + settings.expansion, room);
  return expand(
      std::move(kept), size,
      {hamiltonians_[near()], site, environments_[near()].back(), centre, &neighbour,
       settings.mixing, rank_limit, !is_cooling, is_rough_ ? Precision::rounded : Precision::full},
      random);
}

template <class Scalar>
SweepReport Dmrg<Scalar>::sweep(const SweepSettings& settings, const Poll& poll) {
  Random random(settings.seed);
  SweepReport report;
  pass(
      [&](int site, BlockTensor<Scalar>& centre) {
        solve(site, centre, settings, random, report, poll);
        return next_isometry(site, centre, settings, false, random, report);
      },
      poll);
  return report;
}

template <class Scalar>
SweepReport Dmrg<Scalar>::cool(double time, const SweepSettings& settings, const Poll& poll) {
  Random random(settings.seed);
  SweepReport report;
  const Mpo& hamiltonian = hamiltonians_[near()];
  const Mps<Scalar>& old = state_.basis;
  const int length = old.length();
  // Where a basis is the whole space, a step forward and a step back cancel. So only the sites
  // from `first` to `last` evolve.
  const int whole = whole_sites(hamiltonian.sites, old.bond(length).dual(), settings.bond_dim);
  int last = length - 1;
  while (last > 0 && old.rows(length - 1 - last).fused() == old.bond(length - last)) --last;
  const int first = std::min(whole, last);
  SolverLimits limits = settings.solver;
  limits.restarts = first == last ? kRestartsIfExact : kRestarts;

  const auto evolve_on = [&](const Mpo& mpo, int site, BlockTensor<Scalar>& tensor, double step) {
    if (step == 0) return;
    Contraction<Scalar> local(mpo, site, environments_[near()].back(), tensor);
    local.add_closing(environments_[far()].back());
    const auto apply = [&](const Scalar* in, Scalar* out) {
      if (poll) poll();
      local.run(in, out);
      ++report.products;
    };
    report.growth += evolve<Scalar>(apply, tensor.data, step, limits);
  };
  pass(
      [&](int site, BlockTensor<Scalar>& centre) {
        if (first <= site && site <= last) evolve_on(hamiltonian, site, centre, time);
        if (site < whole) return identity<Scalar>(centre.layout.rows());
        return next_isometry(site, centre, settings, true, random, report);
      },
      poll,
      [&](int site, BlockTensor<Scalar>& bond) {
        if (site < first || site >= last) return;
        evolve_on(on_empty_site(hamiltonian.bonds[site + 1]), 0, bond, -time);
      });
  return report;
}

template <class Scalar>
Bases<Scalar> Dmrg<Scalar>::filled_bases(int bond_dim, std::uint64_t seed, const Poll& poll) {
  Random random(seed);
  const int last = state_.basis.length() - 1;
  // Sources carry charge, so sectors that the state itself cannot use are welcome.
  const auto unlimited = [](const Sector& /*unused*/) { return std::numeric_limits<int>::max(); };
  Bases<Scalar> bases;
  for (int side = 0; side < 2; ++side) {
    pass(
        [&](int site, BlockTensor<Scalar>& centre) {
          if (site == last) return BlockTensor<Scalar>();
          auto kept =
              select(pivoted_directions(centre), std::numeric_limits<Index>::max(), kRoundingLevel);
          return expand(std::move(kept), bond_dim,
                        {hamiltonians_[near()], site, environments_[near()].back(), centre, nullptr,
                         1.0, unlimited},
                        random);
        },
        poll);
    (state_.mirrored ? bases.right : bases.left) = state_.basis;
  }
  return bases;
}

#define INSTANTIATE(S) template class Dmrg<S>;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
