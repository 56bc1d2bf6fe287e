#include "tangent/passes.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace tanspec {

template <class Scalar, class Working>
Passes<Scalar, Working>::Passes(std::shared_ptr<const TangentSpace<Scalar>> space,
                                const Sector& total)
    : space_(std::move(space)), total_(total), layout_(space_->layout(total)) {
  if constexpr (kRounds) {
    rounded_ = space_->rounded_copies();

    for (const int end : {kInput, kOutput})
      buffers_[end] = memory_.emplace_back().reserve(layout_.size());
  }
  for (const int side : {kPlain, kMirrored}) {
    for (int site = 0; site < space_->length(); ++site) {
      tensors_[side].push(
          Layout(space_->side(side).basis->rows(site).fused(), space_->beyond(side, site), total));
    }
    tensor_buffers_[side] = work_buffer(tensors_[side].size());
  }
  for (int site = 0; site < space_->length(); ++site) {
    complements_.push_back(bound(space_->complement_at(site)));
  }
}

template <class Scalar, class Working>
Index Passes<Scalar, Working>::bytes() const {
  constexpr Index kItemsize = sizeof(Working);
  Index total = plan_.bytes(kItemsize);
  for (const auto& storage : memory_) total += storage.size() * kItemsize;
  if (!outside_) return total;
  Index entries = 0;
  for (const auto& [adjoints, couplings, further] : *outside_) {
    for (const auto& adjoint : adjoints) entries += adjoint.data.size();
    for (const auto& coupling : couplings) entries += coupling.storage.size();
    for (const auto& more : further) entries += more.coupling.storage.size();
  }
  return total + entries * (Index{sizeof(Scalar)} + (kRounds ? kItemsize : 0));
}

template <class Scalar, class Working>
int Passes<Scalar, Working>::constant_buffer(const Scalar* data, [[maybe_unused]] Index size,
                                             [[maybe_unused]] bool may_spill) {
  if constexpr (kRounds) {
    return add_buffer(buffers_, rounded_->of(data, size, may_spill));
  } else {
    return add_buffer(buffers_, data);
  }
}

template <class Scalar, class Working>
TensorRef Passes<Scalar, Working>::bound(const BlockTensor<Scalar>& tensor) {
  return {&tensor.layout, constant_buffer(tensor.data.data(), tensor.data.size(), false)};
}

template <class Scalar, class Working>
EnvironmentRef Passes<Scalar, Working>::bound(const Environment<Scalar>& environment) {
  const auto& storage = environment.storage;
  return {&environment.layout, constant_buffer(storage.data(), storage.size(), true)};
}

template <class Scalar, class Working>
int Passes<Scalar, Working>::work_buffer(Index size) {
  return add_buffer(buffers_, memory_.emplace_back().reserve(size));
}

template <class Scalar, class Working>
auto Passes<Scalar, Working>::paired_buffers() -> PairedBuffers {
  PairedBuffers result{};
  for (auto& pair : result) {
    for (int& buffer : pair) buffer = add_buffer<Working>(buffers_, nullptr);
  }
  return result;
}

template <class Scalar, class Working>
void Passes<Scalar, Working>::allocate(const PairedBuffers& buffers, Index size) {
  for (const auto& pair : buffers) {
    for (const int buffer : pair) buffers_[buffer] = memory_.emplace_back().reserve(size);
  }
}

template <class Scalar, class Working>
Task Passes<Scalar, Working>::plan_unpacking(int site) const {
  const int opposite = space_->length() - 1 - site;
  const TensorRef plain = tensor(kPlain, site);
  const TensorRef mirrored = tensor(kMirrored, opposite);
  Task task;
  for (int row = 0; row < plain.layout->rows().size(); ++row) {
    record_multiply(task, complements_[site], Form::plain, layout_.ref(site, kInput), plain, row);
  }
  task.add_zero(mirrored.buffer, mirrored.offset, mirrored.layout->size());
  record_mirror(task, plain, space_->bases().left.rows(site), mirrored,
                space_->bases().right.rows(opposite));
  return task;
}

template <class Scalar, class Working>
int Passes<Scalar, Working>::prepare_leaks(std::shared_ptr<const Outside<Scalar>> outside,
                                           bool to_output) {
  outside_ = std::move(outside);
  const int bonds = space_->length() - 1;
  Index largest = 0;
  for (const int side : {kPlain, kMirrored}) {
    leaking_[side].resize(bonds);
    for (int site = 0; site < bonds; ++site) {
      const auto& adjoint = (*outside_)[side].adjoints[site];
      const auto& coupling = (*outside_)[1 - side].couplings[bonds - 1 - site];
      const MpoBond& bond = space_->side(side).hamiltonian.bonds[site + 1];
      EnvironmentLayout half_open(bond, adjoint.layout.rows().dual(), space_->beyond(side, site),
                                  total_, {.unread = bond.done});
      leaks_[side].push(Layout(half_open.bra(), coupling.layout.right().dual(), total_));
      if (adjoint.layout.size() == 0) continue;
      largest = std::max(largest, half_open.size());
      LeakingBond& bond_of_leak = leaking_[side][site].emplace(
          LeakingBond{bound(adjoint), std::move(half_open), bound(coupling)});
      if (const auto& further = (*outside_)[side].further; site > 0 && !further.empty()) {
        bond_of_leak.further_adjoint = bound(further[site - 1].adjoint);
        bond_of_leak.further_coupling = bound(further[site - 1].coupling);
      }
    }
  }
  leak_buffers_ = {to_output ? kOutput : work_buffer(leaks_[kPlain].size()),
                   work_buffer(leaks_[kPlain].size())};
  half_open_ = paired_buffers();
  allocate(half_open_, largest);
  return leak_buffers_[kPlain];
}

// Each pass finds the terms of Eq. (S21) whose T lies on its side of the bond.
template <class Scalar, class Working>
PlannedStep Passes<Scalar, Working>::plan_with_leak(int side, int site, SiteStep step,
                                                    const PlanStep& plan_step) {
  if (site >= count(leaking_[side])) return plan_step(side, site, std::move(step));
  const auto& bond = leaking_[side][site];
  if (!bond) return plan_step(side, site, std::move(step));
  const EnvironmentRef half_open{&bond->half_open, half_open_[side][site % 2]};
  step.bras.push_back({bond->adjoint, half_open, bond->further_adjoint.layout != nullptr});
  PlannedStep planned = plan_step(side, site, std::move(step));
  append(planned.reduce,
         plan_bond_closing(half_open, bond->coupling, leaks_[side].ref(site, leak_buffers_[side])));
  return planned;
}

// The same step once more, but with the directions of the site before in place of the basis.
template <class Scalar, class Working>
Stage Passes<Scalar, Working>::plan_further_leak(int side, int site, const SiteStep& step) const {
  if (site == 0 || site >= count(leaking_[side])) return {};
  const auto& bond = leaking_[side][site];
  const auto& before = leaking_[side][site - 1];
  if (!bond || !before || bond->further_adjoint.layout == nullptr) return {};
  SiteStep thin = step;
  if (!thin.centre || !thin.carry) return {};
  thin.rows = &(*outside_)[side].further[site - 1].rows;
  thin.centre->environment = bond->further_coupling;
  thin.carry->environment = {&before->half_open, half_open_[side][(site - 1) % 2]};
  thin.bras = {{bond->further_adjoint, {&bond->half_open, half_open_[side][site % 2]}}};
  return tanspec::plan_step(thin, 1).contract;
}

// Each pass is a lane. The first to reach a site unpacks its T, and the second ends it, so that
// both find T in the cache.
template <class Scalar, class Working>
void Passes<Scalar, Working>::link_steps(std::vector<PlannedStep> planned,
                                         std::vector<Stage> further,
                                         const PlanEnding& plan_ending) {
  const int sites = count(planned) / 2;
  const int length = space_->length();
  // Stages, by the site of the plain chain.
  std::vector<int> unpacked(length, kAbsent);
  std::vector<int> first_result(length, kAbsent);
  // Stages, by side and step.
  std::array<std::vector<int>, 2> contracted;
  std::array<std::vector<int>, 2> reduced;
  for (int step = 0; step < sites; ++step) {
    for (const int side : {kPlain, kMirrored}) {
      const int index = side * sites + step;
      const int site = side == kPlain ? step : length - 1 - step;
      if (unpacked[site] == kAbsent) unpacked[site] = plan_.add({plan_unpacking(site)}, {}, side);
      std::vector after{unpacked[site]};
      if (step > 0) after.push_back(contracted[side].back());
      if (step > 1) after.push_back(reduced[side][step - 2]);  // it reads the same paired buffers
      if (!further[index].empty()) after = {plan_.add(std::move(further[index]), after, side)};
      contracted[side].push_back(plan_.add(std::move(planned[index].contract), after, side));
      const int result = reduced[side].emplace_back(
          plan_.add(std::move(planned[index].reduce), {contracted[side].back()}, side));
      if (first_result[site] == kAbsent) {
        first_result[site] = result;
      } else if (plan_ending) {
        plan_.add({plan_ending(site)}, {first_result[site], result}, side);
      }
    }
  }
}

template <class Scalar, class Working>
void Passes<Scalar, Working>::plan_sum_of_leaks() {
  const int bonds = space_->length() - 1;
  Stage adding(bonds);
  for (int site = 0; site < bonds; ++site) {
    const TensorRef sum = leaks_[kPlain].ref(site, leak_buffers_[kPlain]);
    const TensorRef mirrored = leaks_[kMirrored].ref(bonds - 1 - site, leak_buffers_[kMirrored]);
    for (const auto& block : sum.layout->blocks()) {
      adding[site].add({Operation::adjoint,
                        {block.rows, block.cols},
                        mirrored.block(*mirrored.layout->find(block.col, block.row))},
                       {sum.block(block), 1.0, false});
    }
  }
  plan_.add(std::move(adding));
}

template <class Scalar, class Working>
Index Passes<Scalar, Working>::plan_passes(int sites, bool carries_done, const PlanStep& plan_step,
                                           const PlanEnding& plan_ending) {
  const PairedBuffers carried = paired_buffers();
  std::deque<EnvironmentLayout> layouts;
  std::vector<SiteStep> steps;
  Index largest = 0;
  for (const int side : {kPlain, kMirrored}) {
    const auto& [hamiltonian, basis, adjoints, environments] = space_->side(side);
    const Mps<Scalar>& far = *space_->side(1 - side).basis;
    for (int site = 0; site < sites; ++site) {
      const int opposite = space_->length() - 1 - site;
      SiteStep step{&hamiltonian, site, &basis->rows(site), &far.bond(opposite), total_};
      step.centre = {bound(environments[site]), tensor(side, site), &basis->rows(site)};
      if (site > 0) {
        step.carry = {{&layouts.back(), carried[side][site % 2]},
                      bound(space_->side(1 - side).adjoints[opposite]),
                      &far.rows(opposite)};
      }
      if (site + 1 < sites) {
        // The gauge empties the plain `start` channel, and makes the mirrored `done` one useless.
        const MpoBond& bond = hamiltonian.bonds[site + 1];
        const Omitted omitted{.zero = side == kPlain ? bond.start : kAbsent,
                              .unread = side == kPlain && carries_done ? kAbsent : bond.done};
        layouts.emplace_back(bond, basis->bond(site + 1), *step.right, total_, omitted);
        largest = std::max(largest, layouts.back().size());
        step.bras.push_back(
            {bound(adjoints[site]), {&layouts.back(), carried[side][(site + 1) % 2]}});
      }
      steps.push_back(std::move(step));
    }
  }
  allocate(carried, largest);

  std::vector<PlannedStep> planned(steps.size());
  std::vector<Stage> further(steps.size());
  parallel_for(count(steps), std::numeric_limits<double>::max(), [&](int index) {
    further[index] = plan_further_leak(index / sites, index % sites, steps[index]);
    planned[index] =
        plan_with_leak(index / sites, index % sites, std::move(steps[index]), plan_step);
    for (Task& task : planned[index].contract) task.shrink();
  });
  Index partials = 0;
  for (const PlannedStep& step : planned) partials = std::max(partials, step.partials_size);
  link_steps(std::move(planned), std::move(further), plan_ending);
  if (outside_) plan_sum_of_leaks();
  return partials;
}

template <class Scalar, class Working>
void Passes<Scalar, Working>::apply(const Scalar* in, Scalar* out, const Poll& poll) {
  const std::scoped_lock lock(mutex_);
  if constexpr (kRounds) {
    convert(in, layout_.size(), buffers_[kInput]);
    plan_.run(buffers_, poll);
    convert(buffers_[kOutput], layout_.size(), out);
  } else {
    buffers_[kInput] = const_cast<Scalar*>(in);
    buffers_[kOutput] = out;
    plan_.run(buffers_, poll);
  }
}

#define INSTANTIATE(S)      \
  template class Passes<S>; \
  template class Passes<S, Single<S>>;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
