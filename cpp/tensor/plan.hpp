// Recorded contractions: fixed lists of matrix products that are replayed on any data.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "linalg/blas.hpp"
#include "linalg/parallel.hpp"
#include "tensor/layout.hpp"
#include "tensor/task_queue.hpp"

namespace tanspec {

// The buffer that is private to the running task.
inline constexpr int kScratch = -1;

// A column-major matrix inside one of the numbered buffers that a replay is given.
struct Operand {
  int buffer = kScratch;
  int stride = 0;
  Index offset = 0;

  [[nodiscard]] Operand at(int row, int col) const {
    return {buffer, stride, offset + row + Index{col} * stride};
  }
  bool operator==(const Operand&) const = default;
};

struct Target {
  Operand place;
  Complex coefficient = 1.0;
  bool overwrite = true;
};

// A block tensor inside a buffer.
struct TensorRef {
  const Layout* layout = nullptr;
  int buffer = 0;
  Index offset = 0;

  [[nodiscard]] Operand block(const Layout::Block& block) const {
    return {buffer, block.rows, offset + block.offset};
  }
};

enum class Operation : std::uint8_t {
  zero,
  copy,             // left
  adjoint,          // left^H
  product,          // left right
  product_adjoint,  // left right^H
  adjoint_product,  // left^H right
};

// A matrix, described by how it is computed.
struct Expression {
  Operation operation;
  Shape shape;
  Operand left{};
  Operand right{};
};

// Instructions that run in order on one thread. No other task of the stage touches their targets.
class Task {
 public:
  // Computes the expression once, and adds a multiple of it to each target.
  void add(const Expression& expression, std::span<const Target> targets);
  void add(const Expression& expression, const Target& target) { add(expression, {&target, 1}); }
  void add_zero(int buffer, Index offset, Index size);
  void reserve_scratch(Index size);
  // Keeps the memory.
  void clear();

  // The flops of the matrix products in real arithmetic.
  [[nodiscard]] double flops() const { return flops_; }
  // An estimate of the time, in flops, that also counts copies and calls.
  [[nodiscard]] double cost() const { return cost_; }

  // The memory of its instructions, and the entries of its work space.
  [[nodiscard]] Index bytes() const;
  [[nodiscard]] Index scratch() const { return scratch_; }
  void shrink();

  template <class Scalar>
  void run(std::span<Scalar* const> buffers) const;

 private:
  struct Instruction {
    Expression expression;
    int targets;
  };
  std::vector<Instruction> instructions_;
  std::vector<Target> targets_;
  int most_targets_ = 0;
  Index scratch_ = 0;
  double flops_ = 0;
  double cost_ = 0;
};

// Tasks that may run side by side.
using Stage = std::vector<Task>;

void append(Stage& stage, Stage more);

struct Work {
  double flops = 0;
  double cost = 0;
  double critical_path = 0;  // the cost on unlimited threads
};

// Stages, each waiting for some earlier ones. There is no barrier: a thread that finishes early
// goes on to whatever does not wait for the others. task_queue.hpp tells in which order.
class Plan {
 public:
  // Returns the stage's number.
  int add(Stage stage, const std::vector<int>& after, int lane);
  // The stage waits for all before it.
  int add(Stage stage);
  [[nodiscard]] const Work& work() const { return work_; }
  // With the work space of all threads, for numbers of `itemsize` bytes.
  [[nodiscard]] Index bytes(Index itemsize) const;

  template <class Scalar>
  void run(const std::vector<Scalar*>& buffers, const Poll& poll = {}) const;

 private:
  std::vector<StageLinks> stages_;
  std::vector<double> ends_;  // of the stages, on unlimited threads
  std::vector<Task> tasks_;
  Work work_;
};

// Enters data in a buffer table, and returns its number. Plans do not write to their inputs.
template <class Scalar>
int add_buffer(std::vector<Scalar*>& buffers, const Scalar* data) {
  buffers.push_back(const_cast<Scalar*>(data));
  return count(buffers) - 1;
}

}  // namespace tanspec
