#include "network/slice_recorder.hpp"

#include <algorithm>
#include <utility>

namespace tanspec {

SliceRecorder::SliceRecorder(const SiteStep& step, const Columns& columns, const StepTerms& found,
                             Shares& shares)
    : step_(step),
      columns_(columns),
      bond_(step.mpo->bonds[step.site + 1]),
      shares_(shares),
      memory_(shares.get_allocator().resource()),
      products_(found.products.begin(), found.products.end(), memory_),
      blocks_(bond_.channels.size(), memory_),
      all_uses_(memory_),
      uses_(bond_.channels.size(), memory_),
      first_use_(products_.size() + 1, memory_),
      targets_(memory_) {
  all_uses_.reserve(found.terms.size());
  for (const Term& term : found.terms) keep_if_needed(term);
  for (const Use& use : all_uses_) ++first_use_[use.term.product + 1];
  for (int product = 0; product < count(products_); ++product) {
    first_use_[product + 1] += first_use_[product];
  }
}

// The `done` channel collects from all others, so it comes last and has memory of its own.
void SliceRecorder::record(Task& task) {
  const Index shared_start = bond_.done == kAbsent ? 0 : place_blocks(bond_.done, 0);
  scratch_ = shared_start;
  for (int channel = 0; channel < count(blocks_); ++channel) {
    if (channel != bond_.done) scratch_ = std::max(scratch_, place_blocks(channel, shared_start));
  }
  for (int channel = 0; channel < count(blocks_); ++channel) {
    if (channel != bond_.done) record_channel(channel, task);
  }
  if (bond_.done != kAbsent) record_channel(bond_.done, task);
  task.reserve_scratch(scratch_);
}

auto SliceRecorder::describe(const Term& term) const -> HalfOpenBlock {
  const int fused = term.place.fused;
  HalfOpenBlock block{fused,   term.inner_spin,
                      nullptr, std::nullopt,
                      false,   std::pmr::vector<Piece>(step_.rows->parts(fused).size(), memory_)};
  for (const auto& bra : step_.bras) {
    for (const auto& out : bra.out.layout->blocks(term.channel, columns_.sector)) {
      block.projected = block.projected || matches(block, *bra.out.layout, out);
    }
  }
  if (!step_.closing) return block;
  const EnvironmentRef& right = step_.closing->environment;
  const Layout& out = *step_.closing->out.layout;
  const Sector& own = step_.right->sector(columns_.sector);
  const Sector inner = fuse(bond_.channels[term.channel], own, term.inner_spin);
  const auto* factor = right.layout->find(term.channel, own, inner);
  if (factor != nullptr) block.right = right.block(*factor).at(columns_.first, 0);
  if (factor != nullptr || term.channel == right.layout->unit()) {
    block.closed = out.find(fused, out.cols().find(inner));
  }
  return block;
}

bool SliceRecorder::matches(const HalfOpenBlock& block, const EnvironmentLayout& layout,
                            const EnvironmentLayout::Block& out) const {
  return out.inner_spin == block.inner_spin &&
         layout.bra().sector(out.bra) == step_.rows->fused().sector(block.fused);
}

bool SliceRecorder::is_closed(const Term& term) const {
  return step_.closing && (step_.closing->with_centre || !term.from_centre);
}

void SliceRecorder::keep_if_needed(const Term& term) {
  auto& blocks = blocks_[term.channel];
  auto block = std::ranges::find_if(blocks, [&](const HalfOpenBlock& known) {
    return known.fused == term.place.fused && known.inner_spin == term.inner_spin;
  });
  if (block == blocks.end()) block = blocks.insert(block, describe(term));
  const bool closes = block->closed != nullptr && is_closed(term);
  if (!block->projected && !closes) return;
  if (closes) shares_.try_emplace(block->closed);
  ++block->pieces[term.place.part].uses;
  uses_[term.channel].push_back(count(all_uses_));
  all_uses_.push_back({term, static_cast<int>(block - blocks.begin())});
}

Index SliceRecorder::place_blocks(int channel, Index offset) {
  for (HalfOpenBlock& block : blocks_[channel]) {
    const Operand place{kScratch, padded(step_.rows->fused().dim(block.fused)), offset};
    const auto parts = step_.rows->parts(block.fused);
    for (int part = 0; part < count(parts); ++part) {
      block.pieces[part].source = place.at(parts[part].offset, 0);
    }
    offset += Index{place.stride} * columns_.count;
  }
  return offset;
}

void SliceRecorder::record_channel(int channel, Task& task) {
  for (const int use : uses_[channel]) {
    if (is_closed(all_uses_[use].term)) record_product(all_uses_[use], task);
  }
  for (const HalfOpenBlock& block : blocks_[channel]) record_closing(block, task);
  for (const int use : uses_[channel]) record_product(all_uses_[use], task);
  for (const auto& bra : step_.bras) record_bra(channel, bra, task);
}

// Computes a product once, for this channel and for `done`. Later channels get a stored copy.
void SliceRecorder::record_product(const Use& first, Task& task) {
  if (first.recorded) return;
  const int index = first.term.product;
  const Expression product = products_[index];
  const bool is_copy = product.operation == Operation::copy;
  bool wanted_later = false;
  targets_.clear();
  for (int position = first_use_[index]; position < first_use_[index + 1]; ++position) {
    auto& [term, block, recorded] = all_uses_[position];
    if (recorded) continue;
    if (term.channel != first.term.channel && term.channel != bond_.done) {
      wanted_later = true;
      continue;
    }
    recorded = true;
    Piece& piece = blocks_[term.channel][block].pieces[term.place.part];
    if (is_copy && piece.uses == 1) {
      piece.source = product.left;  // read where it lies
      piece.coefficient = term.coefficient;
    } else {
      targets_.push_back({piece.source, term.coefficient, !piece.written});
    }
    piece.written = true;
  }
  if (wanted_later && !is_copy) {
    const Operand stored{kScratch, padded(product.shape.rows), scratch_};
    scratch_ += Index{stored.stride} * columns_.count;
    targets_.push_back({stored});
    products_[index] = {Operation::copy, {product.shape.rows, product.shape.cols}, stored};
  }
  task.add(product, targets_);
}

// Calls visit(first row, rows, first piece) for each run of rows that form one matrix and are not
// identically zero.
template <class Visit>
void SliceRecorder::for_each_run(const HalfOpenBlock& block, Visit visit) const {
  const auto parts = step_.rows->parts(block.fused);
  for (int part = 0; part < count(parts);) {
    const Piece& first = block.pieces[part];
    const int offset = parts[part].offset;
    int rows = parts[part++].dim;
    if (!first.written) continue;
    for (; part < count(parts); rows += parts[part++].dim) {
      const Piece& next = block.pieces[part];
      if (!next.written || next.coefficient != first.coefficient ||
          next.source != first.source.at(rows, 0))
        break;
    }
    visit(offset, rows, first);
  }
}

void SliceRecorder::record_closing(const HalfOpenBlock& block, Task& task) {
  if (!step_.closing || block.closed == nullptr) return;
  const int partials = step_.closing->partials;
  const Layout::Block& out = *block.closed;
  for_each_run(block, [&](int first, int rows, const Piece& piece) {
    auto& [offset, written] = shares_.at(block.closed);
    const bool is_new = !std::exchange(written, true);
    const Operand share{partials, padded(out.rows), offset};
    const bool covers = rows == out.rows && (block.right || columns_.count == out.cols);
    if (is_new && !covers) task.add_zero(share.buffer, offset, Index{share.stride} * out.cols);
    if (block.right) {
      task.add({Operation::product, {rows, out.cols, columns_.count}, piece.source, *block.right},
               {share.at(first, 0), piece.coefficient, is_new});
    } else {
      task.add({Operation::copy, {rows, columns_.count}, piece.source},
               {share.at(first, columns_.first), piece.coefficient, is_new});
    }
  });
}

void SliceRecorder::record_bra(int channel, const SiteStep::Bra& bra, Task& task) {
  const EnvironmentLayout& layout = *bra.out.layout;
  const Layout& adjoint = *bra.adjoint.layout;
  for (const auto& out : layout.blocks(channel, columns_.sector)) {
    const Operand result = bra.out.block(out).at(0, columns_.first);
    bool is_new = !bra.adds;
    for (const HalfOpenBlock& block : blocks_[channel]) {
      if (!matches(block, layout, out)) continue;
      const auto* map =
          adjoint.find(adjoint.rows().find(layout.bra().sector(out.bra).dual()), block.fused);
      for_each_run(block, [&](int first, int rows, const Piece& piece) {
        task.add({Operation::product,
                  {map->rows, columns_.count, rows},
                  bra.adjoint.block(*map).at(0, first),
                  piece.source},
                 {result, piece.coefficient, is_new});
        is_new = false;
      });
    }
    if (is_new) task.add_zero(result.buffer, result.offset, Index{result.stride} * columns_.count);
  }
}

}  // namespace tanspec
