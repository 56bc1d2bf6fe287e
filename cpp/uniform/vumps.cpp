#include "uniform/vumps.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <stdexcept>
#include <utility>

#include "tangent/tangent_space.hpp"
#include "tensor/isometries.hpp"
#include "uniform/repeating_basis.hpp"

namespace tanspec {
namespace {

constexpr double kEnvironmentShare = 0.1;  // of the gradient; a tighter solve saves no step
constexpr double kFirstTolerance = 1e-6;   // of environments; poor ones can make a good state leap
constexpr double kExact = 1e-12;
constexpr double kDegenerate = 1.005;  // the ratio of Schmidt values that may be one multiplet
constexpr int kMostGaugeRounds = 30;

template <class Scalar>
void add_noise(BlockTensor<Scalar>& tensor, double norm, Random& random) {
  Vector<Scalar> noise(tensor.data.size());
  fill_random(noise.data(), noise.size(), random);
  if (noise.size() > 0) tensor.data += norm * noise.normalized();
}

// out[x, y] = tensor[x, b] with the basis b changed by a map of the mirrored chain.
template <class Scalar>
BlockTensor<Scalar> project_right(const BlockTensor<Scalar>& tensor,
                                  const BlockTensor<Scalar>& map) {
  return mirror(project(map, mirror(tensor)));
}

Space within(const Space& space, const Space& room) {
  std::map<Sector, int> dims;
  for (int row = 0; row < space.size(); ++row) {
    dims[space.sector(row)] = std::min(space.dim(row), room.dim_of(space.sector(row)));
  }
  return Space(dims);
}

// Shrinks the bonds until each fits into both of its neighbours times a site.
std::vector<Space> consistent(std::vector<Space> bonds, const std::vector<Site>& sites) {
  for (std::vector<Space> before; before != bonds;) {
    before = bonds;
    for (int site = 0; site < count(sites); ++site) {
      Space& left = bonds[site];
      Space& right = bonds[(site + 1) % count(sites)];
      right = within(right, Fusion(left, sites[site]).fused());
      left = within(left, Fusion(right.dual(), sites[site]).fused().dual());
    }
  }
  return bonds;
}

// A cut through a multiplet of a symmetry that is not in use would split degenerate poles.
template <class Scalar>
int size_at_gap(const Candidates<Scalar>& schmidt, int size) {
  std::vector<double> values;
  for (const auto& sector : schmidt.sectors)
    values.insert(values.end(), sector.values.begin(), sector.values.end());
  std::ranges::sort(values, std::greater{});
  for (int kept = size; kept < count(values) && 4 * kept > 3 * size; --kept) {
    if (values[kept - 1] > kDegenerate * values[kept]) return kept;
  }
  return size;
}

// What the open terms of H make of the state: the 3S mixing of finite DMRG. The two-site residual
// would miss every term that skips a site.
template <class Scalar>
class TermFollower : public Follower<Scalar> {
 public:
  TermFollower(const Mpo& mpo, const UniformBases<Scalar>& bases, int side)
      : mpo_(mpo), bases_(bases), side_(side) {
    const Space& bond = bases.sides[side].bond(0);
    environment_ = Environment<Scalar>({mpo.bonds[0], bond, bond.dual(), {}, omitted(0)});
    environment_.flat().setZero();
    set_channel(environment_, mpo.bonds[0].start, identity<Scalar>(bond));
  }

  BlockTensor<Scalar> columns(int site) override {
    const auto rows = identity<Scalar>(Fusion(environment_.layout.bra(), mpo_.sites[site]).fused());
    const auto centre = multiply(bases_.sides[side_].tensor(site), bases_.centre(side_, site + 1));
    return flatten(tanspec::advance(mpo_, site, environment_, rows, centre, omitted(site + 1)));
  }

  void advance(int site, const BlockTensor<Scalar>& chosen) override {
    environment_ = tanspec::advance(mpo_, site, environment_, chosen,
                                    bases_.sides[side_].tensor(site), omitted(site + 1));
  }

 private:
  [[nodiscard]] Omitted omitted(int bond) const { return {.unread = mpo_.bonds[bond].done}; }

  const Mpo& mpo_;
  const UniformBases<Scalar>& bases_;
  int side_;
  Environment<Scalar> environment_;
};

}  // namespace

template <class Scalar>
Vumps<Scalar>::Vumps(CellMpo hamiltonian, UniformBases<Scalar> start)
    : hamiltonian_(std::move(hamiltonian)), bases_(std::move(start)) {
  bool fits = bases_.sides[kPlain].sites() == hamiltonian_.side(kPlain).sites;
  for (int bond = 0; fits && bond < length(); ++bond) {
    const Space& own = bases_.centres[bond].layout.rows();
    fits = bases_.sides[kPlain].bond(bond) == own &&
           bases_.sides[kMirrored].bond(length() - bond) == own.dual();
  }
  if (!fits)
    throw std::invalid_argument("the state has other sites than the model, or wider bases");
}

template <class Scalar>
Vumps<Scalar>::Vumps(CellMpo hamiltonian, std::vector<Space> bonds, std::uint64_t seed)
    : hamiltonian_(std::move(hamiltonian)) {
  const auto& locals = hamiltonian_.side(kPlain).sites;
  if (count(bonds) == length()) bonds = consistent(std::move(bonds), locals);
  if (count(bonds) != length() || bonds.front().size() == 0) {
    throw std::invalid_argument("the bonds of a cell do not fit its sites");
  }
  Random random(seed);
  Tensors sites;
  Tensors centres;
  for (int site = 0; site < length(); ++site) {
    const Space& after = bonds[(site + 1) % length()];
    sites.emplace_back(Layout(Fusion(bonds[site], locals[site]).fused(), after.dual(), {}));
    add_noise(sites.back(), 1, random);
    centres.push_back(identity<Scalar>(bonds[site]));
  }
  assign(std::move(sites), std::move(centres));
}

template <class Scalar>
BlockTensor<Scalar> Vumps<Scalar>::site_tensor(int site) const {
  return multiply(bases_.sides[kPlain].tensor(site), bases_.centres[(site + 1) % length()]);
}

template <class Scalar>
Index Vumps<Scalar>::multiplets() const {
  Index most = 0;
  for (const auto& centre : bases_.centres)
    most = std::max(most, centre.layout.rows().multiplets());
  return most;
}

// Of each of the independent parts of a step. With many threads, those of a product serve better.
template <class Scalar>
double Vumps<Scalar>::cost() const {
  constexpr Index kLargeTensor = 50000;
  const Index size = bases_.sides[kPlain].tensor(0).data.size();
  return thread_count() > 2 * length() && size > kLargeTensor
             ? 0
             : 2e3 * static_cast<double>(size * length());
}

// A = polar(A C) polar(C)†, and likewise on the right, so nothing is divided by a Schmidt value.
template <class Scalar>
void Vumps<Scalar>::assign(Tensors sites, Tensors centres) {
  const auto& locals = hamiltonian_.side(kPlain).sites;
  std::array<Tensors, 2> bases{Tensors(length()), Tensors(length())};
  Tensors turns(length());
  const double work = 4e3 * static_cast<double>(sites.front().data.size() * length());
  parallel_for(length(), work / 4, [&](int bond) {
    centres[bond].data.normalize();
    turns[bond] = polar(centres[bond]);
  });
  parallel_for(2 * length(), work, [&](int index) {
    const int site = index / 2;
    if (index % 2 == kPlain) {
      bases[kPlain][site] = outer(polar(sites[site]), turns[(site + 1) % length()]);
    } else {
      const auto mirrored = mirror(sites[site], Fusion(centres[site].layout.rows(), locals[site]));
      bases[kMirrored][length() - 1 - site] = outer(polar(mirrored), mirror(turns[site]));
    }
  });
  for (const int side : {kPlain, kMirrored}) {
    Mps<Scalar>& basis = bases_.sides[side] = Mps<Scalar>(bases[side].back().domain());
    for (int site = 0; site < length(); ++site) {
      basis.push(hamiltonian_.side(side).sites[site], std::move(bases[side][site]));
    }
  }
  bases_.centres = std::move(centres);
}

template <class Scalar>
void Vumps<Scalar>::update_environments(double tolerance) {
  parallel_for(2, cost(), [&](int side) {
    environments_[side] =
        cell_environments(hamiltonian_.side(side), hamiltonian_.reach(), bases_.sides[side],
                          bases_.centre(side, 0), tolerance, environments_[side]);
  });
}

template <class Scalar>
VumpsReport Vumps<Scalar>::step(const SolverLimits& limits) {
  update_environments(gradient_ > 0 ? std::max(kEnvironmentShare * gradient_, kExact)
                                    : kFirstTolerance);
  const Mpo& mpo = hamiltonian_.side(kPlain);
  Tensors sites(length());
  Tensors centres = bases_.centres;
  std::vector<double> residuals(length());
  const auto solve = [&](const Mpo& local, int place, int site, int beyond,
                         BlockTensor<Scalar>& tensor) {
    Contraction<Scalar> product(local, place, environments_[kPlain].bonds[site], tensor);
    product.add_closing(environments_[kMirrored].bonds[wrapped(beyond, length())]);
    const auto apply = [&](const Scalar* in, Scalar* out) { product.run(in, out); };
    return lower<Scalar>(apply, tensor.data, limits);
  };
  parallel_for(2 * length(), cost(), [&](int index) {
    const int site = index % length();
    if (index < length()) {
      sites[site] = site_tensor(site);
      residuals[site] = solve(mpo, site, site, -1 - site, sites[site]).first_residual;
    } else {
      solve(on_empty_site(mpo.bonds[site]), 0, site, -site, centres[site]);
    }
  });
  assign(std::move(sites), std::move(centres));
  gradient_ = Eigen::Map<Eigen::VectorXd>(residuals.data(), length()).norm() / std::sqrt(length());
  return {environments_[kPlain].energy / length(), gradient_};
}

template <class Scalar>
void Vumps<Scalar>::expand(int added, double floor) {
  std::array<Mps<Scalar>, 2> wider;
  parallel_for(2, cost(), [&](int side) {
    TermFollower<Scalar> follower(hamiltonian_.side(side), bases_, side);
    const Mps<Scalar>& own = bases_.sides[side];
    wider[side] =
        repeating_basis(own, own.bond(0), follower, {added, floor * floor, hamiltonian_.reach()});
  });
  // C is square, so a multiplet stays only if the other side has one to pair it with.
  for (int side = kPlain, unchanged = 0; unchanged < 2; side = 1 - side) {
    Tensors tensors;
    ++unchanged;
    for (int site = 0; site < length(); ++site) {
      const auto& tensor = wider[side].tensor(site);
      const Space paired = within(tensor.layout.cols(), wider[1 - side].bond(length() - 1 - site));
      if (paired != tensor.layout.cols()) unchanged = 0;
      tensors.push_back(resized(tensor, tensor.layout.rows(), paired));
    }
    if (unchanged == 0)
      wider[side] = orthonormal_cell(bases_.sides[side], closed_cell(wider[side], tensors));
  }
  bases_.sides = std::move(wider);
  for (int bond = 0; bond < length(); ++bond) bases_.centres[bond] = bases_.centre(kPlain, bond);
}

template <class Scalar>
void Vumps<Scalar>::truncate(int size, double floor) {
  const auto& locals = hamiltonian_.side(kPlain).sites;
  Tensors lefts;
  std::vector<Space> bonds;
  for (const auto& centre : bases_.centres) {
    const auto schmidt = singular_directions(centre);
    lefts.push_back(select(schmidt, size_at_gap(schmidt, size), floor));
    bonds.push_back(lefts.back().domain());
  }
  bonds = consistent(std::move(bonds), locals);
  const auto is_whole = [&](int bond) { return bonds[bond] == bases_.centres[bond].layout.rows(); };
  bool changes = false;
  for (int bond = 0; bond < length(); ++bond) changes = changes || !is_whole(bond);
  if (!changes || bonds.front().size() == 0) return;
  Tensors rights;
  Tensors centres;
  for (int bond = 0; bond < length(); ++bond) {
    lefts[bond] = resized(lefts[bond], lefts[bond].layout.rows(), bonds[bond].dual());
    const auto kept = project(lefts[bond], bases_.centres[bond]);
    rights.push_back(column_basis(mirror(kept)));
    centres.push_back(project_right(kept, rights.back()));
  }
  Tensors sites;
  for (int site = 0; site < length(); ++site) {
    const auto adjoint = project(lefts[site], identity<Scalar>(lefts[site].layout.rows()));
    sites.push_back(project_right(multiply_bond(adjoint, locals[site], site_tensor(site)),
                                  rights[(site + 1) % length()]));
  }
  environments_ = {};
  assign(std::move(sites), std::move(centres));
}

template <class Scalar>
void Vumps<Scalar>::shake(double norm, std::uint64_t seed) {
  Random random(seed);
  Tensors sites;
  Tensors centres = bases_.centres;
  for (int site = 0; site < length(); ++site) {
    add_noise(sites.emplace_back(site_tensor(site)), norm, random);
    add_noise(centres[site], norm, random);
  }
  assign(std::move(sites), std::move(centres));
}

// Polar decompositions move a Hermitian C through the cell, until it returns as it was. Newton's
// method on the transfer matrix between them spares a number of cells like the correlation length.
template <class Scalar>
const UniformBases<Scalar>& Vumps<Scalar>::gauged() {
  const Mps<Scalar>& left = bases_.sides[kPlain];
  auto centre = mirror(bases_.centres.front());
  for (int round = 0; round < kMostGaugeRounds; ++round) {
    centre = project(polar(centre), centre);
    centre.data.normalize();
    const auto first = centre;
    Mps<Scalar>& right = bases_.sides[kMirrored] = Mps<Scalar>(centre.layout.rows());
    for (int site = length() - 1; site >= 0; --site) {
      const auto whole = absorb(centre, left, site);
      right.push(left.rows(site).site(), polar(whole));
      centre = project(right.tensor(length() - 1 - site), whole);
      bases_.centres[site] = mirror(centre);
    }
    auto change = centre;
    change.data -= first.data;
    if (change.data.norm() < kExact) break;
    Transfer<Scalar> transfer(right, left, {});
    transfer.deflate(first, first);
    transfer.sum(change, 1e-4);
    centre.data = first.data + change.data;
  }
  environments_[kMirrored] = {};
  return bases_;
}

template <class Scalar>
std::array<double, 3> Vumps<Scalar>::moments() {
  update_environments(std::max(kEnvironmentShare * gradient_ * gradient_, kExact));
  const Mpo& mirrored = hamiltonian_.side(kMirrored);
  const auto& rights = environments_[kMirrored].bonds;
  // A longer term can leave the two bases at different bonds, and that part is only sampled.
  const int lead = hamiltonian_.reach() - 1;
  Random random(length());
  const Sampling sampling{wrapped(-lead, length()), lead > 0 ? lead + length() : 0, kCellSamples,
                          fading(hamiltonian_.side(kPlain), length())};
  const auto distant =
      sampled_side(mirrored, bases_.sides[kMirrored], rights, sampling, random, {});
  double one_site = 0;
  double two_site = 0;
  double sampled = 0;
  for (int site = 0; site < length(); ++site) {
    const int opposite = wrapped(-2 - site, length());
    const auto& right = bases_.sides[kMirrored].tensor(opposite);
    const auto outside = advance(hamiltonian_.side(kPlain), site, environments_[kPlain].bonds[site],
                                 complement(bases_.sides[kPlain].tensor(site)), site_tensor(site));
    const auto coupling = advance(mirrored, opposite, rights[opposite], right, complement(right),
                                  {.zero = mirrored.bonds[opposite + 1].start});
    one_site += close_bond(outside, rights[length() - 1 - site]).data.squaredNorm();
    two_site += close_bond(outside, coupling).data.squaredNorm();
    if (lead > 0)
      sampled += close_bond(outside, distant.couplings[lead + opposite]).data.squaredNorm();
  }
  return {environments_[kPlain].energy / length(), one_site / length(),
          std::max(two_site, sampled) / length()};
}

template class Vumps<double>;
template class Vumps<Complex>;

}  // namespace tanspec
