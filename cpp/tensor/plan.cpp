#include "tensor/plan.hpp"

#include <algorithm>
#include <functional>
#include <iterator>
#include <utility>

#include "linalg/kernels.hpp"
#include "linalg/storage.hpp"

namespace tanspec {
namespace {

// Rough prices in flops, for ordering tasks: one element moved, and one call.
constexpr double kElementCost = 12;
constexpr double kCallCost = 2000;

}  // namespace

void Task::add(const Expression& expression, std::span<const Target> targets) {
  if (targets.empty()) return;
  instructions_.push_back({expression, count(targets)});
  targets_.insert(targets_.end(), targets.begin(), targets.end());
  const double elements = static_cast<double>(expression.shape.rows) * expression.shape.cols;
  flops_ += 2 * elements * expression.shape.inner;
  cost_ += elements * (2 * expression.shape.inner + kElementCost * count(targets)) + kCallCost;
}

void Task::add_zero(int buffer, Index offset, Index size) {
  constexpr Index kChunk = Index{1} << 30;
  for (Index done = 0; done < size; done += kChunk) {
    const int length = static_cast<int>(std::min(kChunk, size - done));
    add({Operation::zero, {length, 1}}, {{buffer, length, offset + done}});
  }
}

void Task::reserve_scratch(Index size) {
  scratch_ = std::max(scratch_, size);
}

template <class Scalar>
void Task::run(std::span<Scalar* const> buffers) const {
  // Both grow to the largest size seen, after which a replay allocates nothing.
  thread_local Storage<Scalar> workspace;
  thread_local std::vector<Destination<Scalar>> outputs;
  Scalar* const scratch = workspace.reserve(scratch_);
  const auto address = [&](const Operand& operand) {
    return (operand.buffer == kScratch ? scratch : buffers[operand.buffer]) + operand.offset;
  };
  const auto factor = [&](const Operand& operand, bool adjoint) {
    return Factor<Scalar>{address(operand), operand.stride, adjoint ? Form::adjoint : Form::plain};
  };
  auto target = targets_.begin();
  for (const auto& [expression, targets] : instructions_) {
    outputs.clear();
    for (int index = 0; index < targets; ++index, ++target) {
      outputs.push_back({address(target->place), target->place.stride,
                         as_scalar<Scalar>(target->coefficient), target->overwrite});
    }
    const auto& [operation, shape, left, right] = expression;
    switch (operation) {
      case Operation::zero:
        for (const auto& out : outputs) std::fill_n(out.data, shape.rows, Scalar{0.0});
        break;
      case Operation::copy:
      case Operation::adjoint:
        scatter<Scalar>(shape, factor(left, operation == Operation::adjoint), outputs);
        break;
      default:
        scatter_product<Scalar>(shape, factor(left, operation == Operation::adjoint_product),
                                factor(right, operation == Operation::product_adjoint), outputs);
    }
  }
}

void append(Stage& stage, Stage more) {
  stage.insert(stage.end(), std::make_move_iterator(more.begin()),
               std::make_move_iterator(more.end()));
}

void Plan::add(Stage stage) {
  std::erase_if(stage, [](const Task& task) { return task.cost() == 0; });
  if (stage.empty()) return;
  // Longest first, so that the threads finish together.
  std::ranges::stable_sort(stage, std::greater{}, &Task::cost);
  double cost = 0;
  for (const Task& task : stage) {
    cost += task.cost();
    work_.flops += task.flops();
  }
  work_.cost += cost;
  work_.critical_path += stage.front().cost();
  costs_.push_back(cost);
  stages_.push_back(std::move(stage));
}

template <class Scalar>
void Plan::run(const std::vector<Scalar*>& buffers, const Poll& poll) const {
  for (int index = 0; index < count(stages_); ++index) {
    if (poll) poll();
    const Stage& stage = stages_[index];
    parallel_for(count(stage), costs_[index], [&](int task) { stage[task].run<Scalar>(buffers); });
  }
}

#define INSTANTIATE(S)                                \
  template void Task::run(std::span<S* const>) const; \
  template void Plan::run(const std::vector<S*>&, const Poll&) const;
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
