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
int Passes<Scalar, Working>::plan_unpacking() {
  const int length = space_->length();
  Stage stage(length);
  for (int site = 0; site < length; ++site) {
    const int opposite = length - 1 - site;
    const TensorRef plain = tensor(kPlain, site);
    const TensorRef mirrored = tensor(kMirrored, opposite);
    for (int row = 0; row < plain.layout->rows().size(); ++row) {
      record_multiply(stage[site], complements_[site], Form::plain, layout_.ref(site, kInput),
                      plain, row);
    }
    stage[site].add_zero(mirrored.buffer, mirrored.offset, mirrored.layout->size());
    record_mirror(stage[site], plain, space_->bases().left.rows(site), mirrored,
                  space_->bases().right.rows(opposite));
  }
  return plan_.add(std::move(stage));
}

template <class Scalar, class Working>
Index Passes<Scalar, Working>::plan_passes(int sites, bool carries_done,
                                           const PlanStep& plan_step) {
  const int unpacking = plan_unpacking();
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

  // With the other pass beside it, that is two tasks for each thread.
  const int tasks = thread_count();
  std::vector<PlannedStep> planned(steps.size());
  parallel_for(count(steps), std::numeric_limits<double>::max(), [&](int index) {
    planned[index] = plan_step(index / sites, index % sites, std::move(steps[index]), tasks);
  });
  Index partials = 0;
  std::array previous{unpacking, unpacking};
  for (int site = 0; site <= sites; ++site) {
    for (const int side : {kPlain, kMirrored}) {
      const int index = side * sites + site;
      Stage stage = site > 0 ? std::move(planned[index - 1].reduce) : Stage();
      if (site < sites) {
        append(stage, std::move(planned[index].contract));
        partials = std::max(partials, planned[index].partials_size);
      }
      previous[side] = plan_.add(std::move(stage), {previous[side]});
    }
  }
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
