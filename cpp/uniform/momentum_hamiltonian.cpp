#include "uniform/momentum_hamiltonian.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

// An excitation can also leave the two bases some sites apart, and by symmetry may do nothing else:
// at the momentum pi, two particles part in steps of two.
constexpr double kLeastFading = 0.8;
// From this size on, more than two threads do better within the products than one on each side.
constexpr Index kLargeVector = 50000;
// Series that are this rough hide single precision in the passes, which pays for large vectors.
constexpr double kRoundedTolerance = 5e-6;
constexpr Index kLeastRounded = 500;
constexpr int kMultipletsPerSample = 2;

// Large bases serve long times, and the small overlaps of late leaks would drown in a few samples.
int samples_for(const Space& bond) {
  int samples = kCellSamples;
  for (int row = 0; row < bond.size(); ++row)
    samples = std::max(samples, bond.dim(row) / kMultipletsPerSample);
  return samples;
}

double cost_of_side(Index size) {
  return thread_count() > 3 && size > kLargeVector ? 0 : 2e3 * static_cast<double>(size);
}

}  // namespace

MomentumHamiltonian::MomentumHamiltonian(std::shared_ptr<const MomentumSpace> space,
                                         const Sector& total, std::array<Leaks, 2> leaks,
                                         double tolerance)
    : space_(std::move(space)),
      layout_(space_->layout(total)),
      leaks_(leaks),
      tolerance_(tolerance) {
  const int length = space_->length();
  for (int site = 0; site < length; ++site) {
    energies_.push_back(
        space_->local_energy(site, space_->environments(kMirrored)[length - 1 - site]));
  }
  parallel_for(2, cost_of_side(size()), [&](int side) {
    choose_directions(side);
    plan(side, total);
  });
}

void MomentumHamiltonian::choose_directions(int side) {
  const Leaks leaks = leaks_[side];
  Pass& pass = passes_[side];
  const Mpo& mpo = space_->hamiltonian(side);
  const auto& basis = space_->basis(side);
  const auto& environments = space_->environments(side);
  const int length = space_->length();
  if (leaks == Leaks::sampled || leaks == Leaks::further) {
    const bool goes_on = leaks == Leaks::further;
    const double factor =
        goes_on ? std::max(fading(space_->hamiltonian(kPlain), length), kLeastFading) : 0;
    pass.lead = goes_on ? space_->reach() + 1 : 0;
    Random random(side);
    const Sampling sampling{wrapped(-pass.lead, length), pass.lead + length,
                            samples_for(basis.bond(0)), factor};
    pass.outside = sampled_side(mpo, basis, environments, sampling, random, {});
  }
  for (int site = 0; leaks == Leaks::whole && site < length; ++site) {
    const auto unused =
        side == kPlain ? space_->complement_at(site) : complement(basis.tensor(site));
    pass.outside.adjoints.push_back(mirror(unused));
    pass.outside.couplings.push_back(advance(mpo, site, environments[site], basis.tensor(site),
                                             unused, {.zero = mpo.bonds[site + 1].start}));
  }
}

// The gauge empties the plain `start` channel, and makes the mirrored `done` one useless.
void MomentumHamiltonian::plan(int side, const Sector& total) {
  Pass& pass = passes_[side];
  const Mpo& mpo = space_->hamiltonian(side);
  const auto& near = space_->basis(side);
  const auto& far = space_->basis(1 - side);
  const int length = space_->length();
  const auto omitted = [&](int bond, bool carries_done) {
    return Omitted{.zero = side == kPlain ? mpo.bonds[bond].start : kAbsent,
                   .unread = carries_done ? kAbsent : mpo.bonds[bond].done};
  };
  for (int site = 0; site < length; ++site) {
    pass.tensors.emplace_back(Layout(near.rows(site).fused(), far.bond(length - 1 - site), total));
  }
  pass.first = -space_->reach() - pass.lead;
  const int entry = wrapped(pass.first, length);
  pass.transfer = space_->transfer(side, total, side == kPlain ? 0 : entry);
  // Only the overlap enters, and only on the mirrored side.
  const MpoBond& bond = mpo.bonds[entry];
  pass.entering = Environment<Complex>(
      {bond, near.bond(entry), far.bond(length - entry), total, omitted(entry, false)});
  pass.entering.flat().setZero();
  pass.leaving = &pass.entering;
  for (int index = pass.first; index < length; ++index) {
    const int site = wrapped(index, length);
    auto& step = pass.steps.emplace_back(mpo, site, *pass.leaving, far);
    step.add_centre(space_->environments(side)[site], pass.tensors[site]);
    if (side == kPlain || index + 1 < length) {
      pass.leaving =
          &step.add_bra(near.tensor(site), omitted(site + 1, side == kPlain && index >= 0));
    }
    if (index >= 0) {
      pass.closed.push_back(
          &step.add_closing(space_->environments(1 - side)[length - 1 - site], side == kPlain));
    }
    const int place = index + pass.lead;
    if (place < 0 || pass.outside.adjoints.empty()) continue;
    const Omitted useless{.unread = mpo.bonds[site + 1].done};
    if (place > 0 && !pass.outside.further.empty()) {
      const auto& further = pass.outside.further[place - 1];
      auto& thin = pass.further_steps.emplace_back(mpo, site, *pass.half_open.back(), far);
      thin.add_centre(further.coupling, pass.tensors[site]);
      pass.further.push_back(&thin.add_bra(mirror(further.adjoint), useless));
    }
    pass.half_open.push_back(&step.add_bra(mirror(pass.outside.adjoints[place]), useless));
  }
}

void MomentumHamiltonian::run(int side, bool closes) {
  Pass& pass = passes_[side];
  const Mpo& mpo = space_->hamiltonian(side);
  if (side == kMirrored) {
    const auto overlap =
        space_->overlap_behind(side, pass.tensors, pass.first, *pass.transfer, tolerance_);
    set_channel(pass.entering, mpo.bonds[wrapped(pass.first, space_->length())].start, overlap);
  }
  const bool rounds = tolerance_ >= kRoundedTolerance && size() >= kLeastRounded;
  const Precision precision = rounds ? Precision::rounded : Precision::full;
  for (auto& step : pass.steps) step.run(precision);
  for (int place = 0; place < count(pass.further); ++place) {
    pass.further_steps[place].run(precision);
    pass.half_open[place + 1]->flat() += pass.further[place]->flat();
  }
  if (!closes) return;
  pass.result.clear();
  for (const Tensor* closed : pass.closed) pass.result.push_back(*closed);
  if (side == kPlain) {
    space_->carry_on(channel_of(*pass.leaving, mpo.bonds.back().done), *pass.transfer, tolerance_,
                     pass.result);
  } else {
    pass.result = space_->mirrored(side, pass.result);
  }
}

void MomentumHamiltonian::apply(const Complex* in, Complex* out) {
  const std::scoped_lock lock(mutex_);
  const Tensors plain = space_->unpacked(layout_, in);
  parallel_for(2, cost_of_side(size()), [&](int side) {
    const Tensors tensors = side == kPlain ? plain : space_->mirrored(kPlain, plain);
    // The steps are bound to this memory.
    for (int site = 0; site < count(tensors); ++site)
      passes_[side].tensors[site].data = tensors[site].data;
    run(side, out != nullptr);
  });
  for (int site = 0; out != nullptr && site < count(plain); ++site) {
    Tensor& sum = passes_[kPlain].result[site];
    sum.data += passes_[kMirrored].result[site].data - energies_[site] * plain[site].data;
    std::ranges::copy(project(space_->complement_at(site), sum).data, out + layout_.offset(site));
  }
}

Tensor MomentumHamiltonian::leak(int site) const {
  const std::array places{site + passes_[kPlain].lead,
                          space_->facing(site) + passes_[kMirrored].lead};
  const auto found_by = [&](int side) {
    return close_bond(*passes_[side].half_open.at(places[side]),
                      passes_[1 - side].outside.couplings.at(places[1 - side]));
  };
  auto result = found_by(kPlain);
  result.data += mirror(found_by(kMirrored)).data;
  return result;
}

Tensor MomentumHamiltonian::directions(int side, int site) const {
  return mirror(passes_[side].outside.adjoints.at(site));
}

Recursion MomentumHamiltonian::leak_energies(int site, int steps, const Poll& poll) const {
  const int opposite = space_->facing(site);
  const Mpo& mirrored = space_->hamiltonian(kMirrored);
  const auto environment_of = [&](const Tensor& isometry) {
    return advance(mirrored, opposite, space_->environments(kMirrored)[opposite], isometry,
                   isometry, {.unit = mirrored.bonds[opposite + 1].start});
  };
  const double energy =
      space_->local_energy(site, environment_of(space_->basis(kMirrored).tensor(opposite)));
  const auto beyond = environment_of(directions(kMirrored, opposite));
  return recursion_of<Complex>(
      leak(site),
      {space_->hamiltonian(kPlain), site, space_->environments(kPlain)[site],
       space_->complement_at(site), beyond, energy},
      steps, poll);
}

Index MomentumHamiltonian::transfer_products() const {
  return passes_[kPlain].transfer->products() + passes_[kMirrored].transfer->products();
}

}  // namespace tanspec
