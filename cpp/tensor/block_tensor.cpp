#include "tensor/block_tensor.hpp"

#include <map>

#include "symmetry/recoupling.hpp"

namespace tanspec {
namespace {

// For fewer elements, making a plan for several threads takes longer than the arithmetic.
constexpr Index kLeastShared = 4096;

// Builds a tensor with record(task, row, first, second, out), for each row sector.
template <class Scalar, class Record>
BlockTensor<Scalar> compute_by_rows(Layout layout, const BlockTensor<Scalar>& first,
                                    const BlockTensor<Scalar>& second, Record record) {
  BlockTensor<Scalar> result(std::move(layout));
  std::vector<Scalar*> buffers;
  buffers.reserve(3);
  const TensorRef first_ref = first.bound(buffers);
  const TensorRef second_ref = second.bound(buffers);
  const TensorRef out = result.bound(buffers);
  const int rows = result.layout.rows().size();
  if (first.data.size() + second.data.size() < kLeastShared || thread_count() == 1) {
    thread_local Task task;
    task.clear();
    for (int row = 0; row < rows; ++row) record(task, row, first_ref, second_ref, out);
    task.run<Scalar>(buffers);
    return result;
  }
  Stage stage(rows);
  for (int row = 0; row < rows; ++row) record(stage[row], row, first_ref, second_ref, out);
  Plan plan;
  plan.add(std::move(stage));
  plan.run(buffers);
  return result;
}

template <class Scalar>
BlockTensor<Scalar> apply_map(Space rows, const BlockTensor<Scalar>& map, Form form,
                              const BlockTensor<Scalar>& tensor) {
  return compute_by_rows(
      Layout(std::move(rows), tensor.layout.cols(), tensor.layout.total()), map, tensor,
      [&](Task& task, int row, const TensorRef& left, const TensorRef& right,
          const TensorRef& out) { record_multiply(task, left, form, right, out, row); });
}

int width(std::span<const Layout::Block> blocks) {
  int cols = 0;
  for (const auto& block : blocks) cols += block.cols;
  return cols;
}

std::span<const Layout::Block> blocks_of(const TensorRef& tensor, const Sector& row) {
  return tensor.layout->row_blocks(tensor.layout->rows().find(row));
}

}  // namespace

void record_multiply(Task& task, const TensorRef& map, Form form, const TensorRef& tensor,
                     const TensorRef& out, int row) {
  const Sector& sector = out.layout->rows().sector(row);
  const auto results = out.layout->row_blocks(row);
  if (results.empty()) return;
  const auto maps = blocks_of(map, sector);
  const auto inputs = blocks_of(tensor, sector);
  const Shape shape{results.front().rows, width(results), inputs.empty() ? 0 : inputs.front().rows};
  const Operand result = out.block(results.front());
  if (maps.empty() || inputs.empty()) {
    task.add_zero(result.buffer, result.offset, Index{shape.rows} * shape.cols);
    return;
  }
  const auto operation = form == Form::plain ? Operation::product : Operation::adjoint_product;
  task.add({operation, shape, map.block(maps.front()), tensor.block(inputs.front())}, {result});
}

void record_mirror(Task& task, const TensorRef& in, const Fusion& in_rows, const TensorRef& out,
                   const Fusion& out_rows) {
  const int total = in.layout->total().twice_spin;
  std::vector<Target> targets;
  for (const auto& block : in.layout->blocks()) {
    for (const auto& part : in_rows.parts(block.row)) {
      targets.clear();
      for (const auto& place : out_rows.places(block.col, part.local)) {
        const auto* result = out.layout->find(place.fused, part.bond);
        if (result == nullptr) continue;
        const double coefficient =
            recoupling(in_rows.bond().spin(part.bond), in_rows.site()[part.local].twice_spin,
                       out_rows.bond().spin(block.col), total, in_rows.fused().spin(block.row),
                       out_rows.fused().spin(place.fused));
        targets.push_back({out.block(*result).at(place.offset, 0), coefficient, false});
      }
      task.add({Operation::adjoint, {block.cols, part.dim}, in.block(block).at(part.offset, 0)},
               targets);
    }
  }
}

template <class Scalar>
BlockTensor<Scalar> map_from_blocks(const Space& rows, const std::vector<Matrix<Scalar>>& blocks) {
  std::map<Sector, int> dims;
  for (int row = 0; row < rows.size(); ++row) {
    dims[rows.sector(row).dual()] = static_cast<int>(blocks[row].cols());
  }
  BlockTensor<Scalar> result(Layout(rows, Space(dims), {}));
  for (int row = 0; row < rows.size(); ++row) {
    if (blocks[row].cols() > 0) result.row(row) = blocks[row];
  }
  return result;
}

template <class Scalar>
BlockTensor<Scalar> embedding(const Space& to, const Space& from) {
  BlockTensor<Scalar> result(Layout(to, from.dual(), {}));
  for (int row = 0; row < to.size(); ++row) result.row(row).setIdentity();
  return result;
}

template <class Scalar>
BlockTensor<Scalar> multiply(const BlockTensor<Scalar>& map, const BlockTensor<Scalar>& tensor) {
  return apply_map(map.layout.rows(), map, Form::plain, tensor);
}

template <class Scalar>
BlockTensor<Scalar> project(const BlockTensor<Scalar>& map, const BlockTensor<Scalar>& tensor) {
  return apply_map(map.domain(), map, Form::adjoint, tensor);
}

template <class Scalar>
BlockTensor<Scalar> outer(const BlockTensor<Scalar>& left, const BlockTensor<Scalar>& right) {
  return compute_by_rows(Layout(left.layout.rows(), right.layout.rows().dual(), {}), left, right,
                         [](Task& task, int row, const TensorRef& first, const TensorRef& second,
                            const TensorRef& out) {
                           const auto lefts = first.layout->row_blocks(row);
                           const auto rights = blocks_of(second, out.layout->rows().sector(row));
                           if (lefts.empty() || rights.empty()) return;
                           const auto& result = out.layout->row_blocks(row).front();
                           task.add({Operation::product_adjoint,
                                     {result.rows, result.cols, width(lefts)},
                                     first.block(lefts.front()),
                                     second.block(rights.front())},
                                    {out.block(result)});
                         });
}

template <class Scalar>
BlockTensor<Scalar> multiply_bond(const BlockTensor<Scalar>& map, const Site& site,
                                  const BlockTensor<Scalar>& tensor) {
  const Fusion from(map.domain(), site);
  const Fusion to(map.layout.rows(), site);
  return compute_by_rows(
      Layout(to.fused(), tensor.layout.cols(), tensor.layout.total()), map, tensor,
      [&](Task& task, int row, const TensorRef& left, const TensorRef& right,
          const TensorRef& out) {
        const int source = from.fused().find(to.fused().sector(row));
        const auto inputs = right.layout->row_blocks(source);
        if (inputs.empty()) return;
        for (const auto& part : from.parts(source)) {
          const int bond = to.bond().find(from.bond().sector(part.bond));
          if (bond == kAbsent) continue;
          for (const auto& place : to.places(bond, part.local)) {
            if (place.fused != row) continue;
            task.add({Operation::product,
                      {to.bond().dim(bond), width(inputs), part.dim},
                      left.block(left.layout->row_blocks(bond).front()),
                      right.block(inputs.front()).at(part.offset, 0)},
                     {out.block(out.layout->row_blocks(row).front()).at(place.offset, 0)});
          }
        }
      });
}

template <class Scalar>
BlockTensor<Scalar> mirror(const BlockTensor<Scalar>& tensor) {
  return compute_by_rows(Layout(tensor.layout.cols(), tensor.layout.rows(), tensor.layout.total()),
                         tensor, tensor,
                         [](Task& task, int row, const TensorRef& in, const TensorRef& /*unused*/,
                            const TensorRef& out) {
                           for (const auto& block : out.layout->row_blocks(row)) {
                             task.add({Operation::adjoint,
                                       {block.rows, block.cols},
                                       in.block(*in.layout->find(block.col, block.row))},
                                      {out.block(block)});
                           }
                         });
}

template <class Scalar>
BlockTensor<Scalar> mirror(const BlockTensor<Scalar>& tensor, const Fusion& rows) {
  const Fusion mirrored_rows(tensor.layout.cols(), rows.site());
  BlockTensor<Scalar> result(Layout(mirrored_rows.fused(), rows.bond(), tensor.layout.total()));
  std::vector<Scalar*> buffers;
  const TensorRef in = tensor.bound(buffers);
  thread_local Task task;
  task.clear();
  record_mirror(task, in, rows, result.bound(buffers), mirrored_rows);
  task.run<Scalar>(buffers);
  return result;
}

#define INSTANTIATE(S)                                                                  \
  template BlockTensor<S> map_from_blocks(const Space&, const std::vector<Matrix<S>>&); \
  template BlockTensor<S> embedding(const Space&, const Space&);                        \
  template BlockTensor<S> multiply(const BlockTensor<S>&, const BlockTensor<S>&);       \
  template BlockTensor<S> project(const BlockTensor<S>&, const BlockTensor<S>&);        \
  template BlockTensor<S> outer(const BlockTensor<S>&, const BlockTensor<S>&);          \
  template BlockTensor<S> multiply_bond(const BlockTensor<S>&, const Site&,             \
                                        const BlockTensor<S>&);                         \
  template BlockTensor<S> mirror(const BlockTensor<S>&);                                \
  template BlockTensor<S> mirror(const BlockTensor<S>&, const Fusion&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
