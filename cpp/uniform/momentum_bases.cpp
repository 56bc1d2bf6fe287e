#include "uniform/momentum_bases.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "tensor/isometries.hpp"
#include "uniform/momentum_hamiltonian.hpp"
#include "uniform/repeating_basis.hpp"

namespace tanspec {
namespace {

constexpr double kSeriesTolerance = 1e-4;  // of an amplitude
constexpr double kDecayed = 1e-3;  // the share of a density matrix that a further site may bring
constexpr int kFarthest = 200;     // sites

// What one side is to hold.
struct Targets {
  std::vector<Tensors> states;  // orthogonal to the basis of the other side
  Tensors leaks;                // a density matrix on the rows of each site
};

// To each side whose whole complement the Hamiltonian follows.
void add_leaks(MomentumHamiltonian&& hamiltonian, const Vectors<const Complex>& probes,
               std::array<Targets, 2>& targets) {
  const auto add = [&](int side, int site, const Tensor& leak) {
    if (hamiltonian.leaks(side) != Leaks::whole) return;
    const auto whole = multiply(hamiltonian.directions(side, site), leak);
    targets[side].leaks[site].data += outer(whole, whole).data;
  };
  for (int probe = 0; probe < probes.count; ++probe) {
    hamiltonian.apply(probes.data + probe * probes.length, nullptr);
    for (int site = 0; site < hamiltonian.space().length(); ++site) {
      const auto leak = hamiltonian.leak(site);
      add(kPlain, site, leak);
      add(kMirrored, hamiltonian.space().facing(site), mirror(leak));
    }
  }
}

// The same states, in the gauge in which they are orthogonal to the basis of `side`.
Tensors gauged(const MomentumSpace& space, int side, Tensors tensors, Transfer<Complex>& transfer) {
  auto overlap = space.overlap_behind(side, tensors, 0, transfer, kSeriesTolerance);
  for (int site = 0; site < space.length(); ++site) {
    const auto& isometry = space.basis(side).tensor(site);
    tensors[site].data += absorb(overlap, space.basis(1 - side), space.length() - 1 - site).data;
    overlap = project(isometry, tensors[site]);
    tensors[site].data -= multiply(isometry, overlap).data;
  }
  return tensors;
}

Tensor adjoint_of(const Tensor& map) {
  return project(map, identity<Complex>(map.layout.rows()));
}

// A basis among its added multiplets alone. Products of these tensors decay.
struct Added {
  Tensors parts;  // by bond
  Mps<Complex> cell;

  Added(const Mps<Complex>& whole, const Mps<Complex>& own) {
    for (int bond = 0; bond <= whole.length(); ++bond)
      parts.push_back(added_part<Complex>(whole.bond(bond), own.bond(bond)));
    cell = Mps<Complex>(parts.front().domain());
    for (int site = 0; site < whole.length(); ++site) {
      cell.push(whole.rows(site).site(),
                rows_of(site, whole, multiply(whole.tensor(site), parts[site + 1])));
    }
  }
  [[nodiscard]] Tensor rows_of(int site, const Mps<Complex>& whole, const Tensor& tensor) const {
    return multiply_bond(adjoint_of(parts[site]), whole.rows(site).site(), tensor);
  }
};

// The density matrix at each bond, among the added multiplets, of all T that lie beyond it.
Tensors densities_ahead(const Mps<Complex>& near, const Added& added,
                        const std::vector<Tensors>& states) {
  const int length = near.length();
  const auto opened = [&](int site, const Tensor& tensor) {  // [a, (s b)]
    return mirror(mirror(tensor, added.cell.rows(site)));
  };
  Tensors direct;
  Tensors steps;
  for (int site = 0; site < length; ++site) {
    const Space& bond = added.cell.bond(site);
    direct.emplace_back(Layout(bond, bond.dual(), {}));
    for (const Tensors& state : states) {
      const auto rows = opened(site, added.rows_of(site, near, state[site]));
      direct[site].data += outer(rows, rows).data;
    }
    steps.push_back(opened(site, added.cell.tensor(site)));
  }
  Tensors densities = direct;
  double weight = 0;
  for (int sites = 0; sites < kFarthest; sites += length) {
    for (int site = length - 1; site >= 0; --site) {
      const auto moved = multiply(added.cell.tensor(site), densities[(site + 1) % length]);
      densities[site].data = direct[site].data + outer(opened(site, moved), steps[site]).data;
    }
    const double before = std::exchange(weight, densities.front().data.norm());
    if (weight - before <= kDecayed * length * weight) break;
  }
  return densities;
}

// Columns whose outer product is the density matrix.
Tensor root_of(const Tensor& density, double floor) {
  const auto directions = eigen_directions(density);
  auto root = select(directions, std::numeric_limits<int>::max(), floor);
  for (int row = 0; row < directions.space.size(); ++row) {
    auto block = root.row(row);
    for (int col = 0; col < block.cols(); ++col)
      block.col(col) *= std::sqrt(directions.sectors[row].values[col]);
  }
  return root;
}

// Only the part of a state that has left the ground state on both sides of a bond needs further
// multiplets, and that part has a finite norm. Either the T lies ahead, or it lies behind and the
// state is carried on by the added multiplets of the other side.
class TargetFollower : public Follower<Complex> {
 public:
  TargetFollower(const MomentumSpace& space, int side, const std::array<Mps<Complex>, 2>& own,
                 const Targets& targets, const Adapting& settings)
      : near_(space.basis(side)),
        own_(own[side]),
        far_(space.basis(1 - side), own[1 - side]),
        overlap_(identity<Complex>(near_.bond(0))),
        carried_(targets.states.size()) {
    const int length = near_.length();
    const Added added(near_, own_);
    const Tensors ahead = densities_ahead(near_, added, targets.states);
    for (int site = 0; site < length; ++site) {
      const auto isometry = multiply(near_.tensor(site), added.parts[site + 1]);
      auto density = outer(multiply(isometry, ahead[(site + 1) % length]), isometry);
      density.data += targets.leaks[site].data;
      roots_.push_back(root_of(density, settings.floor));
    }
    for (const Tensors& state : targets.states) {
      Tensors& tensors = states_.emplace_back();
      for (int site = 0; site < length; ++site) {
        tensors.push_back(mirror(project(far_.parts[length - 1 - site], mirror(state[site]))));
        tensors.back().data *= std::sqrt(settings.redundancy);
      }
    }
  }

  Tensor columns(int site) override {
    const Site& local = own_.rows(site).site();
    Tensor columns = multiply_bond(overlap_, local, roots_[site]);
    half_open_.clear();
    for (int state = 0; state < count(states_); ++state) {
      auto& whole = half_open_.emplace_back(multiply_bond(overlap_, local, states_[state][site]));
      if (carried_[state].layout.size() > 0)
        whole.data += absorb(carried_[state], far_.cell, near_.length() - 1 - site).data;
      columns = join(columns, whole);
    }
    return columns;
  }

  void advance(int site, const Tensor& chosen) override {
    overlap_ = project(chosen, multiply_bond(overlap_, own_.rows(site).site(), near_.tensor(site)));
    for (int state = 0; state < count(states_); ++state)
      carried_[state] = project(chosen, half_open_[state]);
  }

 private:
  const Mps<Complex>& near_;
  const Mps<Complex>& own_;
  Added far_;
  Tensors roots_;                // by site: what does not depend on the other side
  std::vector<Tensors> states_;  // T, for the added multiplets of the other side
  Tensor overlap_;               // <u|a>
  Tensors carried_;              // <u|phi_b>, by state
  Tensors half_open_;            // <u s|phi_b>, by state
};

}  // namespace

UniformBases<Complex> adapt(const std::shared_ptr<const MomentumSpace>& space,
                            const UniformBases<Complex>& plain,
                            const std::vector<Excitations>& excitations, const Adapting& settings) {
  const int length = space->length();
  std::array<Targets, 2> targets;
  for (const int side : {kPlain, kMirrored}) {
    for (int site = 0; site < length; ++site) {
      const Space& rows = space->basis(side).rows(site).fused();
      targets[side].leaks.emplace_back(Layout(rows, rows.dual(), {}));
    }
  }
  for (const auto& [total, states, probes] : excitations) {
    const VectorLayout layout = space->layout(total);
    const auto transfer = space->transfer(kMirrored, total);
    for (int state = 0; state < states.count; ++state) {
      const Tensors mirrored =
          space->mirrored(kPlain, space->unpacked(layout, states.data + state * states.length));
      targets[kPlain].states.push_back(
          space->mirrored(kMirrored, gauged(*space, kMirrored, mirrored, *transfer)));
      targets[kMirrored].states.push_back(mirrored);
    }
    add_leaks({space, total, {Leaks::whole, Leaks::further}, kSeriesTolerance}, probes, targets);
    add_leaks({space, total, {Leaks::further, Leaks::whole}, kSeriesTolerance}, probes, targets);
  }
  const std::array own{plain.sides[kPlain], twisted(plain.sides[kMirrored], space->twist())};
  UniformBases<Complex> result{{}, plain.centres};
  parallel_for(2, std::numeric_limits<double>::max(), [&](int side) {
    TargetFollower follower(*space, side, own, targets[side], settings);
    result.sides[side] = repeating_basis(own[side], space->basis(side).bond(0), follower,
                                         {settings.limit, settings.floor});
  });
  result.sides[kMirrored] = twisted(result.sides[kMirrored], -space->twist());
  return result;
}

}  // namespace tanspec
