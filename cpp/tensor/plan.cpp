#include "tensor/plan.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <iterator>
#include <thread>
#include <utility>

#include "linalg/denormals.hpp"
#include "linalg/kernels.hpp"
#include "linalg/storage.hpp"

namespace tanspec {
namespace {

// Rough prices in flops, for ordering tasks: one element moved, and one call.
constexpr double kElementCost = 12;
constexpr double kCallCost = 2000;
// A plan is too long for the cache, and its reading is too often interrupted to be predicted.
constexpr int kReadAhead = 6;

}  // namespace

void Task::add(const Expression& expression, std::span<const Target> targets) {
  if (targets.empty()) return;
  instructions_.push_back({expression, count(targets)});
  targets_.insert(targets_.end(), targets.begin(), targets.end());
  most_targets_ = std::max(most_targets_, count(targets));
  const double elements = static_cast<double>(expression.shape.rows) * expression.shape.cols;
  flops_ += 2 * elements * expression.shape.inner;
  cost_ += elements * (2 * expression.shape.inner + kElementCost * count(targets)) + kCallCost;
}

void Task::add_zero(int buffer, Index offset, Index size) {
  constexpr Index kChunk = 1U << 30U;
  for (Index done = 0; done < size; done += kChunk) {
    const int length = static_cast<int>(std::min(kChunk, size - done));
    add({Operation::zero, {length, 1}}, {{buffer, length, offset + done}});
  }
}

void Task::reserve_scratch(Index size) {
  scratch_ = std::max(scratch_, size);
}

Index Task::bytes() const {
  return static_cast<Index>(instructions_.capacity() * sizeof(Instruction) +
                            targets_.capacity() * sizeof(Target));
}

void Task::shrink() {
  instructions_.shrink_to_fit();
  targets_.shrink_to_fit();
}

void Task::clear() {
  instructions_.clear();
  targets_.clear();
  most_targets_ = 0;
  scratch_ = 0;
  flops_ = cost_ = 0;
}

template <class Scalar>
void Task::run(std::span<Scalar* const> buffers) const {
  // Both grow to the largest size seen, after which a replay allocates nothing.
  thread_local Storage<Scalar> workspace;
  thread_local std::vector<Destination<Scalar>> destinations;
  if (count(destinations) < most_targets_) destinations.resize(most_targets_);
  Destination<Scalar>* const first_output = destinations.data();
  Scalar* const scratch = workspace.reserve(scratch_);
  const FlushedDenormals flushed(std::is_same_v<Scalar, Single<Scalar>>);
  const auto address = [&](const Operand& operand) {
    return (operand.buffer == kScratch ? scratch : buffers[operand.buffer]) + operand.offset;
  };
  // Field by field: a copy of the whole would stall on these very stores.
  const auto decode = [&](int index, Product<Scalar>& product) {
    product.left.data = product.right.data = nullptr;
    if (index == count(instructions_)) return;
    const auto& [operation, shape, left, right] = instructions_[index].expression;
    product.shape = shape;
    if (operation == Operation::zero) return;
    product.left.data = address(left);
    product.left.stride = left.stride;
    product.left.form = operation == Operation::adjoint || operation == Operation::adjoint_product
                            ? Form::adjoint
                            : Form::plain;
    if (shape.inner == 0) return;
    product.right.data = address(right);
    product.right.stride = right.stride;
    product.right.form = operation == Operation::product_adjoint ? Form::adjoint : Form::plain;
  };
  const Kernels<Scalar>& kernels = chosen_kernels<Scalar>();
  const Target* target = targets_.data();
  std::array<Product<Scalar>, 2> decoded{};
  decode(0, decoded[0]);
  for (int position = 0; position < count(instructions_); ++position) {
    if (position + kReadAhead < count(instructions_)) {
      __builtin_prefetch(&instructions_[position + kReadAhead]);
      __builtin_prefetch(target + kReadAhead);
    }
    const auto& [expression, targets] = instructions_[position];
    const Product<Scalar>& current = decoded[position % 2];
    Product<Scalar>& next = decoded[1 - position % 2];
    decode(position + 1, next);
    const std::span outputs(first_output, targets);
    for (auto& out : outputs) {
      out = {address(target->place), target->place.stride, as_scalar<Scalar>(target->coefficient),
             target->overwrite};
      ++target;
    }
    if (expression.operation == Operation::zero) {
      for (const auto& out : outputs) std::fill_n(out.data, current.shape.rows, Scalar{});
    } else if (current.shape.inner == 0) {
      kernels.scatter(current.shape, current.left, outputs);
    } else {
      kernels.scatter_product(current, next, outputs);
    }
  }
}

void append(Stage& stage, Stage more) {
  stage.insert(stage.end(), std::make_move_iterator(more.begin()),
               std::make_move_iterator(more.end()));
}

int Plan::add(Stage stage, const std::vector<int>& after, int lane) {
  std::erase_if(stage, [](const Task& task) { return task.cost() == 0; });
  if (stage.empty()) stage.emplace_back();  // later stages wait for earlier ones through it
  // Longest first, so that the threads finish together.
  std::ranges::sort(stage, std::greater{}, &Task::cost);
  const int index = count(stages_);
  double start = 0;
  for (const int earlier : after) {
    start = std::max(start, ends_[earlier]);
    stages_[earlier].followers.push_back(index);
  }
  stages_.push_back({lane, count(tasks_), count(stage), count(after)});
  ends_.push_back(start + stage.front().cost());
  work_.critical_path = std::max(work_.critical_path, ends_.back());
  for (Task& task : stage) {
    work_.cost += task.cost();
    work_.flops += task.flops();
    tasks_.push_back(std::move(task));
  }
  return index;
}

int Plan::add(Stage stage) {
  std::vector<int> unawaited;
  for (int earlier = 0; earlier < count(stages_); ++earlier) {
    if (stages_[earlier].followers.empty()) unawaited.push_back(earlier);
  }
  return add(std::move(stage), unawaited, 0);
}

Index Plan::bytes(Index itemsize) const {
  Index instructions = 0;
  Index scratch = 0;
  for (const Task& task : tasks_) {
    instructions += task.bytes();
    scratch = std::max(scratch, task.scratch());
  }
  return instructions + thread_count() * scratch * itemsize;
}

template <class Scalar>
void Plan::run(const std::vector<Scalar*>& buffers, const Poll& poll) const {
  TaskQueue queue(stages_);
  const auto caller = std::this_thread::get_id();
  parallel_for(std::min(thread_count(), count(tasks_)), work_.cost, [&](int /*worker*/) {
    const int lane = thread_number() % kLanes;
    try {
      while (const auto ticket = queue.take(lane)) {
        if (poll && std::this_thread::get_id() == caller) poll();
        tasks_[ticket->task].template run<Scalar>(buffers);
        queue.finish(*ticket);
      }
    } catch (...) {
      queue.abandon();
      throw;
    }
  });
}

#define INSTANTIATE(S)                                \
  template void Task::run(std::span<S* const>) const; \
  template void Plan::run(const std::vector<S*>&, const Poll&) const;
TANSPEC_FOR_EACH_PRECISION(INSTANTIATE)

}  // namespace tanspec
