// Turns the terms of some columns of a step into instructions.
#pragma once

#include <map>
#include <memory_resource>
#include <optional>
#include <vector>

#include "network/step_terms.hpp"

namespace tanspec {

// Scratch matrices start their columns on a cache line.
inline int padded(int rows) {
  constexpr int kAlignment = 8;
  return (rows + kAlignment - 1) / kAlignment * kAlignment;
}

// What one task adds to a block of a closing's result.
struct Share {
  Index offset = 0;
  bool written = false;
};
using Shares = std::pmr::map<const Layout::Block*, Share>;

class SliceRecorder {
 public:
  // Enters the blocks that it will write in `shares`, which the slices of one task have in common.
  // Its many small lists take their memory from where `shares` does.
  SliceRecorder(const SiteStep& step, const Columns& columns, const StepTerms& found,
                Shares& shares);

  // Once, after the shares have got their offsets.
  void record(Task& task);

 private:
  // The rows of one part of Y, which are `coefficient` times the matrix at `source`.
  struct Piece {
    int uses = 0;
    bool written = false;
    Operand source{};
    Complex coefficient = 1.0;
  };

  // One matrix [(a' s'), b] of Y.
  struct HalfOpenBlock {
    int fused;
    int inner_spin;
    const Layout::Block* closed;   // where a closing sends it, or null
    std::optional<Operand> right;  // the factor of that closing; none for the identity
    bool projected;
    std::pmr::vector<Piece> pieces;  // by part
  };

  struct Use {
    Term term;
    int block;
    bool recorded = false;
  };

  [[nodiscard]] HalfOpenBlock describe(const Term& term) const;
  [[nodiscard]] bool matches(const HalfOpenBlock& block, const EnvironmentLayout& layout,
                             const EnvironmentLayout::Block& out) const;
  [[nodiscard]] bool is_closed(const Term& term) const;
  void keep_if_needed(const Term& term);
  Index place_blocks(int channel, Index offset);
  void record_channel(int channel, Task& task);
  void record_product(const Use& first, Task& task);
  void record_closing(const HalfOpenBlock& block, Task& task);
  void record_bra(int channel, const SiteStep::Bra& bra, Task& task);
  template <class Visit>
  void for_each_run(const HalfOpenBlock& block, Visit visit) const;

  const SiteStep& step_;
  Columns columns_;
  const MpoBond& bond_;
  Shares& shares_;
  std::pmr::memory_resource* memory_;
  std::pmr::vector<Expression> products_;
  std::pmr::vector<std::pmr::vector<HalfOpenBlock>> blocks_;  // by channel
  std::pmr::vector<Use> all_uses_;                            // ordered by product
  std::pmr::vector<std::pmr::vector<int>> uses_;              // by channel
  std::pmr::vector<int> first_use_;                           // by product
  std::pmr::vector<Target> targets_;
  Index scratch_ = 0;
};

}  // namespace tanspec
