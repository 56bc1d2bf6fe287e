// The memory that a product requests for what comes after it.
//
// Symmetry blocks are too small for the processor to see them coming. So each tile of a product
// asks for one cache line at each step of its depth, which is about as fast as memory can deliver
// them.
#pragma once

#include <array>
#include <cstdint>

#include "linalg/scalar.hpp"

namespace tanspec {

class Lookahead {
 public:
  enum Turn : std::uint8_t { kSooner, kLater };
  // What one tile requests: `first`, and then every `step` bytes.
  struct Lines {
    const char* first;
    Index step;
  };

  // `idle` is any address that is in the cache already.
  explicit Lookahead(const void* idle) : idle_(static_cast<const char*>(idle)) {}

  // The top `bytes` of some columns, which lie `stride` bytes apart. These come first.
  void want_rows(const void* corner, Index bytes, Index stride) {
    rows_ = {corner, bytes};
    stride_ = stride;
  }
  // It takes the place of the last range of that turn.
  void want_range(Turn turn, const void* first, Index bytes) { ranges_[turn] = {first, bytes}; }

  Lines for_tile(Index depth) {
    if (rows_.bytes > 0) return {rows_.take(kCacheLine), stride_};
    for (Range& range : ranges_) {
      if (range.bytes > 0) return {range.take(depth * kCacheLine), kCacheLine};
    }
    return {idle_, 0};
  }

 private:
  struct Range {
    const void* first = nullptr;
    Index bytes = 0;

    const char* take(Index most) {
      const auto* const taken = static_cast<const char*>(first);
      first = taken + most;
      bytes -= most;
      return taken;
    }
  };

  const char* idle_;
  Range rows_;
  Index stride_ = 0;
  std::array<Range, 2> ranges_;
};

}  // namespace tanspec
