// Adds a product of matrices to several places. simd.hpp tells how this file is used.
//
// A tile of the result is a few registers tall and a few columns wide. The rows of the left factor
// that it needs are packed into a panel while the first tile is computed. A complex product is a
// real one of twice the depth: the panel holds each column a, and then i a.
#pragma once

#include <array>

#include "linalg/kernels.hpp"
#include "linalg/lookahead.hpp"
#include "linalg/simd_registers.hpp"

// NOLINTBEGIN(modernize-avoid-c-arrays)
namespace tanspec {
namespace {

constexpr int kMostVectors = Instructions::kColumns.size();
constexpr int kMostColumns = Instructions::kColumns.front();
// In real numbers. A panel may outgrow the first-level cache, but each further one would visit all
// outputs again.
constexpr int kPanelDepth = 256;
// A shallower tile ends before its outputs would arrive.
constexpr int kLeastPrefetchedDepth = 64;
// So many panels before its end, a product requests the right factor of the next.
constexpr int kPanelsAhead = 3;
// A strip of the right factor fits the second-level cache.
constexpr int kStripColumns = 192;

constexpr int divide_up(int total, int part) {
  return total <= part ? 1 : (total + part - 1) / part;
}

// By the vectors and the columns of a strip. A division would cost as much as a small product.
constexpr auto kTileCounts = [] {
  std::array<std::array<std::uint8_t, kStripColumns + 1>, kMostVectors> counts{};
  for (int vectors = 0; vectors < kMostVectors; ++vectors) {
    for (int cols = 0; cols <= kStripColumns; ++cols) {
      counts[vectors][cols] = divide_up(cols, Instructions::kColumns[vectors]);
    }
  }
  return counts;
}();

// Cuts a length into even pieces, for a last narrow one would run far below the peak rate.
class EvenSplit {
 public:
  EvenSplit(int total, int pieces)
      : pieces_(pieces),
        // NOLINTNEXTLINE(bugprone-signed-bitwise): neither is negative
        size_(pieces <= 2 ? total >> (pieces - 1) : total / pieces),
        short_(pieces * (size_ + 1) - total) {}
  [[nodiscard]] int pieces() const { return pieces_; }
  [[nodiscard]] int short_pieces() const { return short_; }
  [[nodiscard]] int size(int piece) const { return piece < short_ ? size_ : size_ + 1; }

 private:
  int pieces_;
  int size_;
  int short_;  // so many pieces have `size_`, and the others one more
};

// Strides and heights count real numbers.
template <class Scalar>
struct Tile {
  using Real = typename Register<Scalar>::Real;

  Real* panel;
  Index left_stride;
  Index right_depth_stride;
  Index right_column_stride;
  Real turn;  // -1 if the right factor is conjugated
  std::span<const Destination<Scalar>> outputs;
  Lookahead ahead{panel};
  const Real* left{};  // read only while the panel is packed
  const Real* right{};
  int depth{};
  Index height{};
  bool accumulates{};  // an earlier panel has written the outputs
  Index row{};
  Index col{};
};

// The rows of a tile. Its last register ends with them, and so overlaps the one before.
template <class Scalar, int Vectors>
class TileRows {
 public:
  using R = Register<Scalar>;
  using Real = typename R::Real;

  TANSPEC_SIMD_INLINE explicit TileRows(const Tile<Scalar>& tile)
      : last_(tile.height - R::kLanes),
        mask_(Instructions::first_lanes(tile.panel, Vectors == 1 ? tile.height : R::kLanes)) {}

  TANSPEC_SIMD_INLINE typename R::Value load(const Real* column, int part) const {
    if constexpr (Vectors == 1) return Instructions::load(column, mask_);
    return R::load(column + offset(part));
  }
  TANSPEC_SIMD_INLINE void store(Real* column, int part, typename R::Value value) const {
    if constexpr (Vectors == 1) {
      Instructions::store(column, mask_, value);
    } else {
      R::store(column + offset(part), value);
    }
  }

 private:
  [[nodiscard]] Index offset(int part) const {
    return part + 1 == Vectors ? last_ : part * R::kLanes;
  }

  Index last_;
  decltype(Instructions::first_lanes(std::declval<const Real*>(), 0)) mask_;
};

template <class Scalar, int Vectors, int Columns>
TANSPEC_SIMD_INLINE void add_to_outputs(
    const Tile<Scalar>& tile, const TileRows<Scalar, Vectors>& rows,
    const typename Register<Scalar>::Value (&sums)[Columns][Vectors]) {
  using R = Register<Scalar>;
  alignas(kCacheLine) static constexpr typename R::Real kZeros[kMostVectors * R::kLanes]{};
  for (const auto& out : tile.outputs) {
    const Index stride = R::kParts * out.stride;
    auto* place = R::reals(out.data + tile.row + tile.col * out.stride);
    const typename R::Multiplier coefficient(out.coefficient);
    const bool is_new = out.overwrite && !tile.accumulates;
    const auto* old = is_new ? kZeros : place;
    const Index old_stride = is_new ? 0 : stride;
    TANSPEC_UNROLLED
    for (int col = 0; col < Columns; ++col, place += stride, old += old_stride) {
      const auto end = coefficient.added(sums[col][Vectors - 1], rows.load(old, Vectors - 1));
      TANSPEC_UNROLLED
      for (int part = 0; part + 1 < Vectors; ++part) {
        rows.store(place, part, coefficient.added(sums[col][part], rows.load(old, part)));
      }
      rows.store(place, Vectors - 1, end);
    }
  }
}

template <class Scalar, int Vectors, int Columns, bool Packs>
TANSPEC_SIMD_INLINE void multiply_tile(const Tile<Scalar>& tile,
                                       const TileRows<Scalar, Vectors>& rows,
                                       Lookahead::Lines wanted) {
  using R = Register<Scalar>;
  using Value = typename R::Value;
  Value sums[Columns][Vectors];
  TANSPEC_UNROLLED
  for (int col = 0; col < Columns; ++col) {
    TANSPEC_UNROLLED
    for (int part = 0; part < Vectors; ++part) sums[col][part] = Value{};
  }
  auto* panel = tile.panel;
  const auto* left = tile.left;
  const auto* right = tile.right;
  const char* ahead = wanted.first;
  const Index left_stride = tile.left_stride;
  const Index depth_stride = tile.right_depth_stride;
  const Index column_stride = tile.right_column_stride;
  const auto* const end = panel + R::kParts * R::kLanes * Vectors * tile.depth;
  // From a packed panel, the two halves of a complex step take a turn of the loop each. In one turn
  // they make the compiler move sums out of the registers.
  constexpr bool kAlternates = is_complex<Scalar> && !Packs;
  Index right_step = kAlternates ? 1 : depth_stride;
  const Index ahead_step = kAlternates ? wanted.step / 2 : wanted.step;
#pragma GCC unroll 2
  for (; panel != end; left += left_stride, ahead += ahead_step) {
    __builtin_prefetch(ahead, 0, 2);
    Value column[Vectors];
    TANSPEC_UNROLLED
    for (int half = 0; half < (kAlternates ? 1 : R::kParts); ++half, panel += Vectors * R::kLanes) {
      TANSPEC_UNROLLED
      for (int part = 0; part < Vectors; ++part) {
        if constexpr (Packs) {
          column[part] = half == 0 ? rows.load(left, part)
                                   : R::swapped(R::conjugate(column[part])) * tile.turn;
          R::store(panel + part * R::kLanes, column[part]);
        } else {
          column[part] = R::load(panel + part * R::kLanes);
        }
      }
      TANSPEC_UNROLLED
      for (int col = 0; col < Columns; ++col) {
        const Value factor = R::repeat(right[col * column_stride + half]);
        TANSPEC_UNROLLED
        for (int part = 0; part < Vectors; ++part) {
          sums[col][part] = Instructions::multiply_add(column[part], factor, sums[col][part]);
        }
      }
    }
    right += right_step;
    if constexpr (kAlternates) right_step = depth_stride - right_step;
  }
  add_to_outputs<Scalar, Vectors, Columns>(tile, rows, sums);
}

template <class Scalar>
const char* bytes(const Scalar* data) {
  return reinterpret_cast<const char*>(data);
}

template <class Scalar>
void prefetch_outputs(const Tile<Scalar>& tile, int columns) {
  const Index height = tile.height * sizeof(*tile.panel);
  for (const auto& out : tile.outputs) {
    for (int col = 0; col < columns; ++col) {
      const char* const place = bytes(out.data + tile.row + (tile.col + col) * out.stride);
      for (Index line = 0; line < height; line += kCacheLine)
        __builtin_prefetch(place + line, 0, 2);
      __builtin_prefetch(place + height - 1, 0, 2);
    }
  }
}

// So many tiles side by side, after which `tile` stands at the next column.
template <class Scalar, int Vectors, int Columns, bool Packs>
TANSPEC_SIMD void multiply_tiles(Tile<Scalar>& tile, int tiles) {
  const TileRows<Scalar, Vectors> rows(tile);
  const bool is_deep = Register<Scalar>::kParts * tile.depth >= kLeastPrefetchedDepth;
  for (int done = 0; done < (Packs ? 1 : tiles); ++done) {
    if (is_deep) prefetch_outputs(tile, Columns);
    multiply_tile<Scalar, Vectors, Columns, Packs>(tile, rows, tile.ahead.for_tile(tile.depth));
    tile.right += Columns * tile.right_column_stride;
    tile.col += Columns;
  }
}

template <class Scalar>
using TileKernel = void (*)(Tile<Scalar>&, int tiles);

template <class Scalar, std::size_t... Cases>
constexpr std::array<TileKernel<Scalar>, sizeof...(Cases)> tile_kernels(
    std::index_sequence<Cases...> /*cases*/) {
  return {multiply_tiles<Scalar, Cases / 2 / kMostColumns + 1,
                         std::min<int>(Cases / 2 % kMostColumns + 1,
                                       Instructions::kColumns[Cases / 2 / kMostColumns]),
                         Cases % 2 == 1>...};
}

template <class Scalar>
TileKernel<Scalar> tile_kernel(int vectors, int columns, bool packs) {
  static constexpr auto kKernels = tile_kernels<Scalar>(
      std::make_index_sequence<std::size_t{2} * kMostColumns * kMostVectors>());
  return kKernels[2 * ((vectors - 1) * kMostColumns + columns - 1) + (packs ? 1 : 0)];
}

template <class Scalar>
TANSPEC_SIMD void pack_adjoint(const Tile<Scalar>& tile, int vectors) {
  using R = Register<Scalar>;
  const Index rows = tile.height / R::kParts;
  for (int part = 0; part < vectors; ++part) {
    const Index first = std::min(part * R::kNumbers, std::max<Index>(rows - R::kNumbers, 0));
    for (Index step = 0; step < tile.depth; step += R::kNumbers) {
      typename R::Square block;
      R::load_adjoint(tile.left + R::kParts * step + first * tile.left_stride, tile.left_stride,
                      tile.depth - step, rows - first, block);
      TANSPEC_UNROLLED
      for (Index lane = 0; lane < R::kNumbers; ++lane) {
        auto* const place = tile.panel + (R::kParts * (step + lane) * vectors + part) * R::kLanes;
        R::store(place, block.columns[lane]);
        if constexpr (is_complex<Scalar>) {
          R::store(place + vectors * R::kLanes,
                   R::swapped(R::conjugate(block.columns[lane])) * tile.turn);
        }
      }
    }
  }
}

template <class Scalar>
const Scalar* element(const Factor<Scalar>& factor, Index row, Index col) {
  return factor.form == Form::plain ? factor.data + row + col * factor.stride
                                    : factor.data + col + row * factor.stride;
}

// The panel of `factor` that has this corner is the next one.
template <class Scalar>
void want_panel(Lookahead& ahead, const Factor<Scalar>& factor, Index row, Index col) {
  constexpr Index kPanelBytes = Index{Instructions::kUsualVectors} * Instructions::kBytes;
  const Scalar* const corner = element(factor, row, col);
  const Index stride = factor.stride * sizeof(Scalar);
  if (factor.form == Form::plain) {
    ahead.want_rows(corner, kPanelBytes + kCacheLine, stride);
  } else {
    ahead.want_range(Lookahead::kSooner, corner, stride * kPanelBytes / sizeof(Scalar));
  }
}

template <class Scalar>
void multiply_panel(Tile<Scalar>& tile, int vectors, int cols, bool packs) {
  const EvenSplit tiles(cols, kTileCounts[vectors - 1][cols]);
  const int narrow = tiles.short_pieces() - (packs ? 1 : 0);
  const int wide = tiles.pieces() - tiles.short_pieces();
  const int columns = tiles.size(0);
  if (packs) tile_kernel<Scalar>(vectors, columns, true)(tile, 1);
  if (narrow > 0) tile_kernel<Scalar>(vectors, columns, false)(tile, narrow);
  if (wide > 0) tile_kernel<Scalar>(vectors, columns + 1, false)(tile, wide);
}

// The product goes to the columns of the outputs from `first_col` on.
template <class Scalar>
void multiply_strip(const Product<Scalar>& product, const Product<Scalar>& next,
                    std::span<const Destination<Scalar>> outputs, Index first_col) {
  using R = Register<Scalar>;
  constexpr int kDepth = kPanelDepth / R::kParts;
  const auto& [shape, left, right] = product;
  alignas(kCacheLine) typename R::Real panel[R::kLanes * kMostVectors * kPanelDepth];
  const int all_vectors = divide_up(shape.rows, R::kNumbers);
  const EvenSplit panels(all_vectors, std::max(all_vectors / Instructions::kUsualVectors,
                                               divide_up(all_vectors, kMostVectors)));
  const int depth = divide_up(shape.inner, kDepth) == 1
                        ? shape.inner
                        : divide_up(shape.inner, divide_up(shape.inner, kDepth));

  const bool is_plain = right.form == Form::plain;
  Tile<Scalar> tile{panel,
                    R::kParts * left.stride,
                    R::kParts * (is_plain ? 1 : right.stride),
                    R::kParts * (is_plain ? right.stride : 1),
                    static_cast<typename R::Real>(is_plain ? 1 : -1),
                    outputs};
  for (int step = 0; step < shape.inner; step += depth) {
    tile.depth = std::min(depth, shape.inner - step);
    tile.accumulates = step > 0;
    tile.row = 0;
    const bool is_last_step = step + depth >= shape.inner;
    for (int index = 0; index < panels.pieces(); ++index) {
      const int vectors = panels.size(index);
      const Index rows = std::min(vectors * R::kNumbers, shape.rows - tile.row);
      tile.left = R::reals(element(left, tile.row, step));
      tile.height = R::kParts * rows;
      if (left.form == Form::adjoint) pack_adjoint(tile, vectors);

      if (is_last_step && index == std::max(panels.pieces() - kPanelsAhead, 0) &&
          next.right.data != nullptr) {
        const Scalar* const last = element(next.right, next.shape.inner - 1, next.shape.cols - 1);
        tile.ahead.want_range(Lookahead::kLater, next.right.data,
                              bytes(last + 1) - bytes(next.right.data));
      }
      if (index + 1 < panels.pieces()) {
        want_panel(tile.ahead, left, tile.row + rows, step);
      } else if (!is_last_step) {
        want_panel(tile.ahead, left, 0, step + depth);
      } else if (next.left.data != nullptr) {
        want_panel(tile.ahead, next.left, 0, 0);
      }
      tile.right = R::reals(element(right, step, 0));
      tile.col = first_col;
      multiply_panel(tile, vectors, shape.cols, left.form == Form::plain);
      tile.row += rows;
    }
  }
}

template <class Scalar>
void scatter_product(const Product<Scalar>& product, const Product<Scalar>& next,
                     std::span<const Destination<Scalar>> outputs) {
  const auto& [shape, left, right] = product;
  if (shape.rows == 0 || shape.cols == 0) return;
  if (shape.cols <= kStripColumns) {
    multiply_strip(product, next, outputs, 0);
    return;
  }
  const int width = divide_up(shape.cols, divide_up(shape.cols, kStripColumns));
  for (int first = 0; first < shape.cols; first += width) {
    const Product<Scalar> strip{{shape.rows, std::min(width, shape.cols - first), shape.inner},
                                left,
                                {element(right, 0, first), right.stride, right.form}};
    multiply_strip(strip, first + width < shape.cols ? Product<Scalar>{} : next, outputs, first);
  }
}

}  // namespace
}  // namespace tanspec
// NOLINTEND(modernize-avoid-c-arrays)
