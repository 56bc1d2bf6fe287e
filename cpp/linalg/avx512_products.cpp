#include "linalg/avx512.hpp"

#ifdef TANSPEC_HAS_AVX512_KERNELS
#include <algorithm>
#include <array>
#include <utility>

#include "linalg/avx512_registers.hpp"

// NOLINTBEGIN(modernize-avoid-c-arrays)
namespace tanspec::avx512 {
namespace {

// A tile has 3 x 8 registers, or 4 x 6 where that avoids a thin one. A panel of the left factor
// outgrows the first-level cache at a depth of 150, but each further panel would visit all outputs
// again.
constexpr int kTileVectors = 3;
constexpr int kTileColumns = 8;
constexpr int kTallVectors = 4;
constexpr int kTallColumns = 6;
constexpr int kPanelDepth = 256;
// A shallower tile ends before its outputs would arrive.
constexpr int kLeastPrefetchedDepth = 64;
// A strip of the right factor fits the second-level cache.
constexpr int kStripColumns = 192;

int divide_up(int total, int part) {
  return total <= part ? 1 : (total + part - 1) / part;
}

// Cuts a length into even pieces, for a last narrow one would run far below the peak rate.
class EvenSplit {
 public:
  EvenSplit(int total, int pieces)
      : pieces_(pieces),
        size_(pieces == 1 ? total : total / pieces),
        short_(pieces * (size_ + 1) - total) {}
  [[nodiscard]] int pieces() const { return pieces_; }
  [[nodiscard]] int size(int piece) const { return piece < short_ ? size_ : size_ + 1; }

 private:
  int pieces_;
  int size_;
  int short_;  // so many pieces have `size_`, and the others one more
};

template <class Real>
struct Tile {
  Real* panel;
  const Real* left;  // read only while the panel is packed
  Index left_stride;
  const Real* right;
  Index right_stride;
  const Real* ahead;  // one cache line is requested for each step of depth
  Index ahead_stride;
  int depth;
  Mask<Real> last_mask;
  bool accumulates;  // an earlier panel has written the outputs
  Index row;
  Index col;
  std::span<const Destination<Real>> outputs;
};

template <class Real, int Vectors, int Columns, bool RightAdjoint, bool Packs>
TANSPEC_AVX512 void multiply_tile(const Tile<Real>& tile) {
  using R = Register<Real>;
  typename R::Value sums[Columns][Vectors];
  TANSPEC_UNROLLED
  for (int col = 0; col < Columns; ++col) {
    TANSPEC_UNROLLED
    for (int part = 0; part < Vectors; ++part) sums[col][part] = R::repeat(0);
  }
  for (const auto& out :
       tile.depth < kLeastPrefetchedDepth ? tile.outputs.first(0) : tile.outputs) {
    const Real* place = out.data + tile.row + tile.col * out.stride;
    for (int col = 0; col < Columns; ++col, place += out.stride) {
      TANSPEC_UNROLLED
      for (int part = 0; part <= Vectors; ++part)
        __builtin_prefetch(place + part * R::kLanes, 0, 2);
    }
  }
  Real* panel = tile.panel;
  const Real* left = tile.left;
  const Real* right = tile.right;
  const Real* ahead = tile.ahead;
  const Index left_stride = tile.left_stride;
  const Index right_stride = tile.right_stride;
  const Index ahead_stride = tile.ahead_stride;
  const Mask<Real> last_mask = tile.last_mask;
#pragma GCC unroll 2
  for (const Real* end = panel + R::kLanes * Vectors * tile.depth; panel != end;
       panel += Vectors * R::kLanes) {
    typename R::Value column[Vectors];
    TANSPEC_UNROLLED
    for (int part = 0; part < Vectors; ++part) {
      if constexpr (Packs) {
        column[part] =
            R::load(left + part * R::kLanes, part + 1 == Vectors ? last_mask : kAllLanes<Real>);
        R::store(panel + part * R::kLanes, column[part]);
      } else {
        column[part] = R::load(panel + part * R::kLanes);
      }
    }
    __builtin_prefetch(ahead, 0, 2);
    TANSPEC_UNROLLED
    for (int col = 0; col < Columns; ++col) {
      const auto factor = R::repeat(right[RightAdjoint ? col : col * right_stride]);
      TANSPEC_UNROLLED
      for (int part = 0; part < Vectors; ++part) {
        sums[col][part] = R::multiply_add(column[part], factor, sums[col][part]);
      }
    }
    left += left_stride;
    ahead += ahead_stride;
    right += RightAdjoint ? right_stride : 1;
  }
  for (const auto& out : tile.outputs) {
    const Index stride = out.stride;
    Real* place = out.data + tile.row + tile.col * stride;
    const auto coefficient = R::repeat(out.coefficient);
    // With an empty mask, nothing is read.
    const Mask<Real> kept = out.overwrite && !tile.accumulates ? 0 : kAllLanes<Real>;
    TANSPEC_UNROLLED
    for (int col = 0; col < Columns; ++col, place += stride) {
      TANSPEC_UNROLLED
      for (int part = 0; part < Vectors; ++part) {
        const Mask<Real> mask = part + 1 == Vectors ? last_mask : kAllLanes<Real>;
        const auto old = R::load(place + part * R::kLanes, mask & kept);
        R::store(place + part * R::kLanes, mask,
                 R::multiply_add(sums[col][part], coefficient, old));
      }
    }
  }
}

template <class Real>
using TileKernel = void (*)(const Tile<Real>&);

template <class Real, std::size_t... Cases>
constexpr std::array<TileKernel<Real>, sizeof...(Cases)> tile_kernels(
    std::index_sequence<Cases...> /*cases*/) {
  return {multiply_tile<Real, Cases / 32 + 1,
                        std::min<int>(Cases / 4 % 8 + 1,
                                      Cases / 32 < kTileVectors ? kTileColumns : kTallColumns),
                        Cases / 2 % 2 == 1, Cases % 2 == 1>...};
}

template <class Real>
TileKernel<Real> tile_kernel(int vectors, int columns, bool right_adjoint, bool packs) {
  static constexpr auto kKernels =
      tile_kernels<Real>(std::make_index_sequence<std::size_t{32} * kTallVectors>());
  return kKernels[(vectors - 1) * 32 + (columns - 1) * 4 + (right_adjoint ? 2 : 0) +
                  (packs ? 1 : 0)];
}

template <class Real>
TANSPEC_AVX512 void pack_adjoint(const Tile<Real>& tile, int rows, int vectors) {
  using R = Register<Real>;
  for (int part = 0; part < vectors; ++part) {
    for (Index step = 0; step < tile.depth; step += R::kLanes) {
      Square<Real> block;
      load_transposed(tile.left + step + part * R::kLanes * tile.left_stride, tile.left_stride,
                      tile.depth - step, rows - part * R::kLanes, block);
      TANSPEC_UNROLLED
      for (Index lane = 0; lane < R::kLanes; ++lane) {
        R::store(tile.panel + ((step + lane) * vectors + part) * R::kLanes, block.rows[lane]);
      }
    }
  }
}

template <class Real>
const Real* element(const Factor<Real>& factor, Index row, Index col) {
  return factor.form == Form::plain ? factor.data + row + col * factor.stride
                                    : factor.data + col + row * factor.stride;
}

// The product goes to the columns of the outputs from `first_col` on.
template <class Real>
void multiply_strip(const Product<Real>& product, const Product<Real>& next,
                    std::span<const Destination<Real>> outputs, Index first_col) {
  using R = Register<Real>;
  const auto& [shape, left, right] = product;
  alignas(64) Real panel[R::kLanes * kTallVectors * kPanelDepth];
  const int all_vectors = divide_up(shape.rows, R::kLanes);
  const EvenSplit panels(
      all_vectors, std::max(all_vectors / kTileVectors, divide_up(all_vectors, kTallVectors)));
  const int depth = shape.inner <= kPanelDepth
                        ? shape.inner
                        : divide_up(shape.inner, divide_up(shape.inner, kPanelDepth));
  const bool right_adjoint = right.form == Form::adjoint;
  const Real* next_right = next.right.data;
  const Real* const next_right_end =
      next_right == nullptr ? nullptr
                            : element(next.right, next.shape.inner - 1, next.shape.cols - 1);

  Tile<Real> tile{panel, nullptr, left.stride, nullptr, right.stride, nullptr, 0, 0,
                  0,     false,   0,           0,       outputs};
  for (int step = 0; step < shape.inner; step += depth) {
    tile.depth = std::min(depth, shape.inner - step);
    tile.accumulates = step > 0;
    tile.row = 0;
    for (int index = 0; index < panels.pieces(); ++index) {
      const int vectors = panels.size(index);
      const EvenSplit tiles(shape.cols, vectors == kTallVectors
                                            ? divide_up(shape.cols, kTallColumns)
                                            : divide_up(shape.cols, kTileColumns));
      const int rows = static_cast<int>(std::min(vectors * R::kLanes, shape.rows - tile.row));
      tile.left = element(left, tile.row, step);
      tile.last_mask = first_lanes<Real>(rows - (vectors - 1) * R::kLanes);
      if (left.form == Form::adjoint) pack_adjoint(tile, rows, vectors);

      Factor<Real> coming = next.left;
      if (index + 1 < panels.pieces() || step + depth < shape.inner) {
        coming = {index + 1 < panels.pieces() ? element(left, tile.row + rows, step)
                                              : element(left, 0, step + depth),
                  left.stride, left.form};
      }
      tile.col = first_col;
      for (int piece = 0; piece < tiles.pieces(); ++piece) {
        const int columns = tiles.size(piece);
        tile.right = element(right, step, tile.col - first_col);
        tile.ahead = panel;
        tile.ahead_stride = 0;
        if (piece <= kTileVectors && coming.data != nullptr && coming.form == Form::plain) {
          tile.ahead = coming.data + piece * R::kLanes;
          tile.ahead_stride = coming.stride;
        } else if (next_right < next_right_end && index + 3 >= panels.pieces()) {
          tile.ahead = next_right;
          tile.ahead_stride = R::kLanes;
          next_right += std::min(tile.depth * R::kLanes, next_right_end - next_right);
        }
        tile_kernel<Real>(vectors, columns, right_adjoint,
                          piece == 0 && left.form == Form::plain)(tile);
        tile.col += columns;
      }
      tile.row += rows;
    }
  }
}

}  // namespace

template <class Real>
void scatter_product(const Product<Real>& product, const Product<Real>& next,
                     std::span<const Destination<Real>> outputs) {
  const auto& [shape, left, right] = product;
  if (shape.cols <= kStripColumns) {
    multiply_strip(product, next, outputs, 0);
    return;
  }
  const int width = divide_up(shape.cols, divide_up(shape.cols, kStripColumns));
  for (int first = 0; first < shape.cols; first += width) {
    const Product<Real> strip{{shape.rows, std::min(width, shape.cols - first), shape.inner},
                              left,
                              {element(right, 0, first), right.stride, right.form}};
    multiply_strip(strip, first + width < shape.cols ? Product<Real>{} : next, outputs, first);
  }
}

template void scatter_product(const Product<float>&, const Product<float>&,
                              std::span<const Destination<float>>);
template void scatter_product(const Product<double>&, const Product<double>&,
                              std::span<const Destination<double>>);

}  // namespace tanspec::avx512
// NOLINTEND(modernize-avoid-c-arrays)
#endif
