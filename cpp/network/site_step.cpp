#include "network/site_step.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <optional>
#include <utility>

#include "network/step_terms.hpp"

namespace tanspec {
namespace {

// Narrower slices of a sector lose more in their products than they gain in balance.
constexpr int kNarrowestSlice = 16;
// In flops, for each MPO entry and sector.
constexpr double kPlanningCost = 4e3;
// Scratch matrices start their columns on a cache line.
constexpr int kAlignment = 8;

int padded(int rows) {
  return (rows + kAlignment - 1) / kAlignment * kAlignment;
}

// For each block of a closing's result, the offsets of the shares that add up to it.
struct Shares {
  std::map<const Layout::Block*, std::vector<Index>> offsets;
  Index size = 0;
};

// Turns the terms of some columns into one task.
class TaskRecorder {
 public:
  TaskRecorder(const SiteStep& step, const Columns& columns, StepTerms found)
      : step_(step),
        columns_(columns),

        bond_(step.mpo->bonds[step.site + 1]),
        products_(std::move(found.products)),

        blocks_(bond_.channels.size()),
        uses_(bond_.channels.size()),
        first_use_(products_.size() + 1) {
    for (const Term& term : found.terms) keep_if_needed(term);
    for (const Use& use : all_uses_) ++first_use_[use.term.product + 1];
    for (int product = 0; product < count(products_); ++product)
      first_use_[product + 1] += first_use_[product];
  }

  void place_shares(Shares& all) {
    for (auto& [block, share] : shares_) {
      share.offset = all.size;
      all.offsets[block].push_back(all.size);
      all.size += Index{padded(block->rows)} * block->cols;
    }
  }

  // The `done` channel collects from all others, so it comes last and has memory of its own.
  Task record() && {
    const Index shared_start = bond_.done == kAbsent ? 0 : place_blocks(bond_.done, 0);
    scratch_ = shared_start;
    for (int channel = 0; channel < count(blocks_); ++channel) {
      if (channel != bond_.done) scratch_ = std::max(scratch_, place_blocks(channel, shared_start));
    }
    for (int channel = 0; channel < count(blocks_); ++channel) {
      if (channel != bond_.done) record_channel(channel);
    }
    if (bond_.done != kAbsent) record_channel(bond_.done);
    task_.reserve_scratch(scratch_);
    return std::move(task_);
  }

 private:
  // One matrix [(a' s'), b] of Y.
  struct HalfOpenBlock {
    int fused;
    int inner_spin;
    const Layout::Block* closed;   // where a closing sends it, or null
    std::optional<Operand> right;  // the factor of that closing; none for the identity
    bool projected;
    std::vector<bool> written;  // by part
    Operand place{};
  };

  struct Share {
    Index offset = 0;
    bool written = false;
  };

  struct Use {
    Term term;
    int block;
    bool recorded = false;
  };

  [[nodiscard]] const Sector& own_sector() const { return step_.right->sector(columns_.sector); }

  [[nodiscard]] HalfOpenBlock describe(const Term& term) const {
    const int fused = term.place.fused;
    HalfOpenBlock block{fused,   term.inner_spin,
                        nullptr, std::nullopt,
                        false,   std::vector<bool>(step_.rows->parts(fused).size())};
    for (const auto& bra : step_.bras) {
      for (const auto& out : bra.out.layout->blocks(term.channel, columns_.sector)) {
        block.projected = block.projected || matches(block, *bra.out.layout, out);
      }
    }
    if (!step_.closing) return block;
    const EnvironmentRef& right = step_.closing->environment;
    const Layout& out = *step_.closing->out.layout;
    const Sector inner = fuse(bond_.channels[term.channel], own_sector(), term.inner_spin);
    const auto* factor = right.layout->find(term.channel, own_sector(), inner);
    if (factor != nullptr) block.right = right.block(*factor).at(columns_.first, 0);
    if (factor != nullptr || term.channel == right.layout->unit()) {
      block.closed = out.find(fused, out.cols().find(inner));
    }
    return block;
  }

  [[nodiscard]] bool matches(const HalfOpenBlock& block, const EnvironmentLayout& layout,
                             const EnvironmentLayout::Block& out) const {
    return out.inner_spin == block.inner_spin &&
           layout.bra().sector(out.bra) == step_.rows->fused().sector(block.fused);
  }

  [[nodiscard]] bool is_closed(const Term& term) const {
    return step_.closing && (step_.closing->with_centre || !term.from_centre);
  }

  void keep_if_needed(const Term& term) {
    auto& blocks = blocks_[term.channel];
    auto block = std::ranges::find_if(blocks, [&](const HalfOpenBlock& known) {
      return known.fused == term.place.fused && known.inner_spin == term.inner_spin;
    });
    if (block == blocks.end()) block = blocks.insert(block, describe(term));
    if (!block->projected && (block->closed == nullptr || !is_closed(term))) return;
    if (block->closed != nullptr && is_closed(term)) shares_.try_emplace(block->closed);
    uses_[term.channel].push_back(count(all_uses_));
    all_uses_.push_back({term, static_cast<int>(block - blocks.begin())});
  }

  Index place_blocks(int channel, Index offset) {
    for (HalfOpenBlock& block : blocks_[channel]) {
      block.place = {kScratch, padded(step_.rows->fused().dim(block.fused)), offset};
      offset += Index{block.place.stride} * columns_.count;
    }
    return offset;
  }

  void record_channel(int channel) {
    for (const int use : uses_[channel]) {
      if (is_closed(all_uses_[use].term)) record_product(all_uses_[use]);
    }
    for (const HalfOpenBlock& block : blocks_[channel]) record_closing(block);
    for (const int use : uses_[channel]) record_product(all_uses_[use]);
    for (const auto& bra : step_.bras) record_bra(channel, bra);
  }

  // Computes a product once, for this channel and for `done`. Later channels get a stored copy.
  void record_product(const Use& first) {
    if (first.recorded) return;
    const int index = first.term.product;
    bool wanted_later = false;
    targets_.clear();
    for (int position = first_use_[index]; position < first_use_[index + 1]; ++position) {
      auto& [term, block_index, recorded] = all_uses_[position];
      if (recorded) continue;
      if (term.channel != first.term.channel && term.channel != bond_.done) {
        wanted_later = true;
        continue;
      }
      HalfOpenBlock& block = blocks_[term.channel][block_index];
      targets_.push_back({block.place.at(term.place.offset, 0), term.coefficient,
                          !block.written[term.place.part]});
      block.written[term.place.part] = true;
      recorded = true;
    }
    const Expression product = products_[index];
    if (wanted_later && product.operation != Operation::copy) {
      const Operand stored{kScratch, padded(product.shape.rows), scratch_};
      scratch_ += Index{stored.stride} * columns_.count;
      targets_.push_back({stored});
      products_[index] = {Operation::copy, {product.shape.rows, product.shape.cols}, stored};
    }
    task_.add(product, targets_);
  }

  // Calls visit(first row, rows) for each run of rows that are not identically zero.
  template <class Visit>
  void for_each_run(const HalfOpenBlock& block, Visit visit) const {
    const auto& parts = step_.rows->parts(block.fused);
    int rows = 0;
    for (int part = 0; part < count(parts); ++part) {
      if (!block.written[part]) continue;
      rows += parts[part].dim;
      if (part + 1 < count(parts) && block.written[part + 1]) continue;
      visit(parts[part].offset + parts[part].dim - rows, rows);
      rows = 0;
    }
  }

  void record_closing(const HalfOpenBlock& block) {
    if (!step_.closing || block.closed == nullptr) return;
    const SiteStep::Closing& closing = *step_.closing;
    const Layout::Block& out = *block.closed;

    for_each_run(block, [&](int first, int rows) {
      auto& [offset, written] = shares_.at(block.closed);
      const bool is_new = !std::exchange(written, true);
      const Operand share{closing.partials, padded(out.rows), offset};
      const bool covers = rows == out.rows && (block.right || columns_.count == out.cols);
      if (is_new && !covers) task_.add_zero(share.buffer, offset, Index{share.stride} * out.cols);
      const Operand half_open = block.place.at(first, 0);
      if (block.right) {
        task_.add({Operation::product, {rows, out.cols, columns_.count}, half_open, *block.right},
                  {share.at(first, 0), 1.0, is_new});
      } else {
        task_.add({Operation::copy, {rows, columns_.count}, half_open},
                  {share.at(first, columns_.first), 1.0, is_new});
      }
    });
  }

  void record_bra(int channel, const SiteStep::Bra& bra) {
    const EnvironmentLayout& layout = *bra.out.layout;
    const Layout& adjoint = *bra.adjoint.layout;
    for (const auto& out : layout.blocks(channel, columns_.sector)) {
      const Operand result = bra.out.block(out).at(0, columns_.first);
      bool is_new = true;
      for (const HalfOpenBlock& block : blocks_[channel]) {
        if (!matches(block, layout, out)) continue;
        const auto* map =
            adjoint.find(adjoint.rows().find(layout.bra().sector(out.bra).dual()), block.fused);
        for_each_run(block, [&](int first, int rows) {
          task_.add({Operation::product,
                     {map->rows, columns_.count, rows},
                     bra.adjoint.block(*map).at(0, first),
                     block.place.at(first, 0)},
                    {result, 1.0, is_new});
          is_new = false;
        });
      }
      if (is_new)
        task_.add_zero(result.buffer, result.offset, Index{result.stride} * columns_.count);
    }
  }

  const SiteStep& step_;
  Columns columns_;

  const MpoBond& bond_;
  std::vector<Expression> products_;
  std::map<const Layout::Block*, Share> shares_;    // by block of the closing's result
  std::vector<std::vector<HalfOpenBlock>> blocks_;  // by channel
  std::vector<Use> all_uses_;                       // ordered by product
  std::vector<std::vector<int>> uses_;              // by channel
  std::vector<int> first_use_;                      // by product
  std::vector<Target> targets_;
  Index scratch_ = 0;
  Task task_;
};

// Slices the sectors of the right space so that no task exceeds half a thread's share.
std::vector<Columns> slice(const Space& right, int threads) {
  const auto weight = [&](int sector) { return std::pow(right.dim(sector), 2.5); };
  double total = 0;
  for (int sector = 0; sector < right.size(); ++sector) total += weight(sector);
  std::vector<Columns> slices;
  for (int sector = 0; sector < right.size(); ++sector) {
    const int dim = right.dim(sector);
    const int wanted =
        threads == 1 ? 1 : static_cast<int>(std::ceil(2 * threads * weight(sector) / total));
    const int pieces = std::clamp(wanted, 1, std::max(1, dim / kNarrowestSlice));
    const int width = (dim + pieces - 1) / pieces;
    for (int first = 0; first < dim; first += width) {
      slices.push_back({sector, first, std::min(width, dim - first)});
    }
  }
  return slices;
}

Stage plan_reduction(const SiteStep::Closing& closing, Shares& shares) {
  Stage stage(closing.out.layout->blocks().size());
  for (int index = 0; index < count(stage); ++index) {
    const Layout::Block& block = closing.out.layout->blocks()[index];
    const Operand result = closing.out.block(block);
    bool is_new = true;
    for (const Index offset : shares.offsets[&block]) {
      stage[index].add({Operation::copy,
                        {block.rows, block.cols},
                        {closing.partials, padded(block.rows), offset}},
                       {result, 1.0, is_new});
      is_new = false;
    }
    if (is_new) stage[index].add_zero(result.buffer, result.offset, Index{block.rows} * block.cols);
  }
  return stage;
}

}  // namespace

PlannedStep plan_step(const SiteStep& step, int threads) {
  const TermFinder finder(step);
  const std::vector<Columns> slices = slice(*step.right, threads);
  const double cost = kPlanningCost * count(slices) * count(step.mpo->entries[step.site]);
  std::vector<std::unique_ptr<TaskRecorder>> recorders(slices.size());
  parallel_for(count(slices), cost, [&](int index) {
    recorders[index] =
        std::make_unique<TaskRecorder>(step, slices[index], finder.find(slices[index]));
  });
  Shares shares;
  for (const auto& recorder : recorders) recorder->place_shares(shares);
  PlannedStep planned{Stage(slices.size()), {}};
  parallel_for(count(slices), cost, [&](int index) {
    planned.contract[index] = std::move(*recorders[index]).record();
    recorders[index].reset();
  });
  if (step.closing) planned.reduce = plan_reduction(*step.closing, shares);
  planned.partials_size = shares.size;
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
