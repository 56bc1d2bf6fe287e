#include "network/site_step.hpp"

#include <algorithm>
#include <cmath>
#include <list>
#include <memory_resource>
#include <vector>

#include "network/slice_recorder.hpp"

namespace tanspec {
namespace {

// Narrower slices of a sector lose more in their products than they gain in balance.
constexpr int kNarrowestSlice = 16;
// In flops, for each MPO entry and sector.
constexpr double kPlanningCost = 4e3;
// Each task has a share of its own to write and to sum, so a small step is better left whole. In
// units of MPO entries times the weights below.
constexpr double kLightestTask = 2e4;

using Slices = std::vector<Columns>;

// A task that is being planned.
struct Draft {
  static constexpr std::size_t kFirstMemory = 1U << 15U;
  std::pmr::monotonic_buffer_resource memory{kFirstMemory};
  Shares shares{&memory};
  std::pmr::list<SliceRecorder> recorders{&memory};
};

// Deals the columns out to tasks of about equal work. Neighbouring sectors write the same blocks.
std::vector<Slices> deal(const Space& right, int entries, int wanted) {
  const auto weight = [&](int sector) { return std::pow(right.dim(sector), 2.5); };
  double total = 0;
  for (int sector = 0; sector < right.size(); ++sector) total += weight(sector);
  const double share =
      total / std::clamp<double>(std::floor(total * entries / kLightestTask), 1, wanted);
  std::vector<Slices> tasks(1);
  double load = 0;
  for (int sector = 0; sector < right.size(); ++sector) {
    const int dim = right.dim(sector);
    const int pieces = std::clamp(static_cast<int>(std::ceil(weight(sector) / share - 0.25)), 1,
                                  std::max(1, dim / kNarrowestSlice));
    const int width = (dim + pieces - 1) / pieces;
    const double added = weight(sector) / pieces;
    for (int first = 0; first < dim; first += width) {
      if (load > 0 && load + added / 2 > share) {
        tasks.emplace_back();
        load = 0;
      }
      tasks.back().push_back({sector, first, std::min(width, dim - first)});
      load += added;
    }
  }
  return tasks;
}

Stage plan_reduction(const SiteStep::Closing& closing, const std::vector<Draft>& drafts) {
  const auto& blocks = closing.out.layout->blocks();
  Stage stage(std::min(blocks.size(), drafts.size()));
  for (const Layout::Block& block : blocks) {
    Task& task = *std::ranges::min_element(stage, {}, &Task::cost);
    const Operand result = closing.out.block(block);
    bool is_new = true;
    for (const Draft& draft : drafts) {
      const auto share = draft.shares.find(&block);
      if (share == draft.shares.end()) continue;
      task.add({Operation::copy,
                {block.rows, block.cols},
                {closing.partials, padded(block.rows), share->second.offset}},
               {result, 1.0, is_new});
      is_new = false;
    }
    if (is_new) task.add_zero(result.buffer, result.offset, Index{block.rows} * block.cols);
  }
  return stage;
}

}  // namespace

PlannedStep plan_step(const SiteStep& step, int tasks) {
  const TermFinder finder(step);
  const int entries = count(step.mpo->entries[step.site]);
  const std::vector<Slices> dealt = deal(*step.right, entries, tasks);
  const double cost = kPlanningCost * step.right->size() * entries;
  std::vector<Draft> drafts(dealt.size());
  parallel_for(count(dealt), cost, [&](int task) {
    StepTerms found;
    for (const Columns& columns : dealt[task]) {
      finder.find(columns, found);
      drafts[task].recorders.emplace_back(step, columns, found, drafts[task].shares);
    }
  });
  PlannedStep planned{Stage(dealt.size()), {}};
  for (Draft& draft : drafts) {
    for (auto& [block, share] : draft.shares) {
      share.offset = planned.partials_size;
      planned.partials_size += Index{padded(block->rows)} * block->cols;
    }
  }
  parallel_for(count(dealt), cost, [&](int task) {
    for (SliceRecorder& recorder : drafts[task].recorders) recorder.record(planned.contract[task]);
    drafts[task].recorders.clear();
  });
  if (step.closing) planned.reduce = plan_reduction(*step.closing, drafts);
  return planned;
}

Stage plan_bond_closing(const EnvironmentRef& left, const EnvironmentRef& right,
                        const TensorRef& out) {
  const Layout& result = *out.layout;
  const Space& kets = left.layout->right();
  Stage stage(result.blocks().size());
  for (int index = 0; index < count(stage); ++index) {
    const Layout::Block& block = result.blocks()[index];
    stage[index].add_zero(out.buffer, out.offset + block.offset, Index{block.rows} * block.cols);
  }
  for (int ket = 0; ket < kets.size(); ++ket) {
    for (int channel = 0; channel < left.layout->channels(); ++channel) {
      for (const auto& block : left.layout->blocks(channel, ket)) {
        const Sector inner =
            fuse(result.rows().sector(block.bra).dual(), result.total(), block.inner_spin);
        const auto* target = result.find(block.bra, result.cols().find(inner));
        if (target == nullptr) continue;
        Task& task = stage[target - result.blocks().data()];
        const Target sum{out.block(*target), 1.0, false};
        if (channel == right.layout->unit()) {
          task.add({Operation::copy, {target->rows, target->cols}, left.block(block)}, sum);
        } else if (const auto* factor = right.layout->find(channel, kets.sector(ket), inner)) {
          task.add({Operation::product,
                    {target->rows, target->cols, kets.dim(ket)},
                    left.block(block),
                    right.block(*factor)},
                   sum);
        }
      }
    }
  }
  return stage;
}

}  // namespace tanspec
