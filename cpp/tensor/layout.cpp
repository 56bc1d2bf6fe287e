#include "tensor/layout.hpp"

#include <utility>

namespace tanspec {

Layout::Layout(Space rows, Space cols, const Sector& total)
    : rows_(std::move(rows)), cols_(std::move(cols)), total_(total) {
  row_starts_.reserve(rows_.size() + 1);
  blocks_.reserve(rows_.size());
  for (int row = 0; row < rows_.size(); ++row) {
    row_starts_.push_back(count(blocks_));
    for_each_fusion(rows_.sector(row).dual(), total_, [&](const Sector& partner) {
      const int col = cols_.find(partner);
      if (col == kAbsent) return;
      blocks_.push_back({row, col, rows_.dim(row), cols_.dim(col), size_});
      size_ += Index{rows_.dim(row)} * cols_.dim(col);
    });
  }
  row_starts_.push_back(count(blocks_));
}

std::span<const Layout::Block> Layout::row_blocks(int row) const {
  if (row == kAbsent) return {};
  return {blocks_.begin() + row_starts_[row], blocks_.begin() + row_starts_[row + 1]};
}

const Layout::Block* Layout::find(int row, int col) const {
  for (const Block& block : row_blocks(row)) {
    if (block.col == col) return &block;
  }
  return nullptr;
}

}  // namespace tanspec
