// Which blocks a two-sided tensor has, and where they lie in its flat buffer.
#pragma once

#include <span>
#include <vector>

#include "tensor/space.hpp"

namespace tanspec {

// The state  sum M[r, c] [ |r> |c> ]^total  of a left and a right space.
//
// Blocks are column-major and ordered by row sector, so the blocks of one row sector together form
// one matrix. Coupled states are normalised: the flat dot product is the physical one.
class Layout {
 public:
  struct Block {
    int row;
    int col;
    int rows;
    int cols;
    Index offset;
  };

  Layout() = default;
  Layout(Space rows, Space cols, const Sector& total);

  [[nodiscard]] const Space& rows() const { return rows_; }
  [[nodiscard]] const Space& cols() const { return cols_; }
  [[nodiscard]] const Sector& total() const { return total_; }
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] const std::vector<Block>& blocks() const { return blocks_; }
  [[nodiscard]] std::span<const Block> row_blocks(int row) const;
  // Null if there is no such block, or if an index is absent.
  [[nodiscard]] const Block* find(int row, int col) const;

 private:
  Space rows_;
  Space cols_;
  Sector total_;
  std::vector<Block> blocks_;
  std::vector<int> row_starts_;
  Index size_ = 0;
};

}  // namespace tanspec
