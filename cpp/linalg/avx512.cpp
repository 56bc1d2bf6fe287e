#include "linalg/avx512.hpp"

#ifdef TANSPEC_HAS_AVX512_KERNELS
#include <immintrin.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string_view>
#include <utility>

#define TANSPEC_AVX512 __attribute__((target("avx512f")))
#define TANSPEC_UNROLLED _Pragma("GCC unroll 8")

// NOLINTBEGIN(modernize-avoid-c-arrays, portability-simd-intrinsics)
namespace tanspec::avx512 {
namespace {

using Outputs = std::span<const Destination<double>>;

// A tile of 3 x 8 registers, and a panel of the left factor that fits the first-level cache.
constexpr Index kLanes = 8;
constexpr int kTileVectors = 3;
constexpr int kTileColumns = 8;
constexpr int kPanelDepth = 112;

__mmask8 first_lanes(Index lanes) {
  return static_cast<__mmask8>(lanes >= kLanes ? 0xFFU : (1U << static_cast<unsigned>(lanes)) - 1);
}

int divide_up(int total, int part) {
  return total <= part ? 1 : (total + part - 1) / part;
}

TANSPEC_AVX512 inline void put(double* place, __mmask8 mask, __m512d value, __m512d coefficient,
                               bool overwrite) {
  const __m512d old = overwrite ? _mm512_setzero_pd() : _mm512_maskz_loadu_pd(mask, place);
  _mm512_mask_storeu_pd(place, mask, _mm512_fmadd_pd(value, coefficient, old));
}

// block[j] = row j of the matrix `source`, of which only rows x cols exist.
TANSPEC_AVX512 inline void load_transposed(const double* source, Index stride, Index rows,
                                           Index cols, __m512d (&block)[kLanes]) {
  const __mmask8 mask = first_lanes(rows);
  TANSPEC_UNROLLED
  for (Index col = 0; col < kLanes; ++col) {
    block[col] =
        _mm512_maskz_loadu_pd(col < cols ? mask : 0, source + std::min(col, cols - 1) * stride);
  }
  // Three perfect shuffles transpose an 8 x 8 matrix.
  const __m512i low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
  const __m512i high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
  TANSPEC_UNROLLED
  for (int round = 0; round < 3; ++round) {
    __m512d mixed[kLanes];
    TANSPEC_UNROLLED
    for (Index pair = 0; pair < 4; ++pair) {
      mixed[2 * pair] = _mm512_permutex2var_pd(block[pair], low, block[pair + 4]);
      mixed[2 * pair + 1] = _mm512_permutex2var_pd(block[pair], high, block[pair + 4]);
    }
    TANSPEC_UNROLLED
    for (Index row = 0; row < kLanes; ++row) block[row] = mixed[row];
  }
}

struct Tile {
  double* panel;
  const double* left;  // read only while the panel is packed
  Index left_stride;
  const double* right;
  Index right_stride;
  const double* ahead;  // one cache line is requested for each step of depth
  Index ahead_stride;
  int depth;
  __mmask8 last_mask;
  bool accumulates;  // an earlier panel has written the outputs
  Index row;
  Index col;
  Outputs outputs;
};

template <int Vectors, int Columns, bool RightAdjoint, bool Packs>
TANSPEC_AVX512 void multiply_tile(const Tile& tile) {
  __m512d sums[Columns][Vectors];
  TANSPEC_UNROLLED
  for (int col = 0; col < Columns; ++col) {
    TANSPEC_UNROLLED
    for (int part = 0; part < Vectors; ++part) sums[col][part] = _mm512_setzero_pd();
  }
  for (const auto& out : tile.outputs) {
    const double* place = out.data + tile.row + tile.col * out.stride;
    for (int col = 0; col < Columns; ++col, place += out.stride) {
      TANSPEC_UNROLLED
      for (int part = 0; part <= Vectors; ++part) __builtin_prefetch(place + part * kLanes, 0, 2);
    }
  }
  double* panel = tile.panel;
  const double* left = tile.left;
  const double* right = tile.right;
  const double* ahead = tile.ahead;
  const Index left_stride = tile.left_stride;
  const Index right_stride = tile.right_stride;
  const Index ahead_stride = tile.ahead_stride;
  const __mmask8 last_mask = tile.last_mask;
  for (const double* end = panel + kLanes * Vectors * tile.depth; panel != end;
       panel += Vectors * kLanes) {
    __m512d column[Vectors];
    TANSPEC_UNROLLED
    for (int part = 0; part < Vectors; ++part) {
      if constexpr (Packs) {
        column[part] =
            _mm512_maskz_loadu_pd(part + 1 == Vectors ? last_mask : 0xFF, left + part * kLanes);
        _mm512_store_pd(panel + part * kLanes, column[part]);
      } else {
        column[part] = _mm512_load_pd(panel + part * kLanes);
      }
    }
    __builtin_prefetch(ahead, 0, 2);
    TANSPEC_UNROLLED
    for (int col = 0; col < Columns; ++col) {
      const __m512d factor = _mm512_set1_pd(right[RightAdjoint ? col : col * right_stride]);
      TANSPEC_UNROLLED
      for (int part = 0; part < Vectors; ++part) {
        sums[col][part] = _mm512_fmadd_pd(column[part], factor, sums[col][part]);
      }
    }
    left += left_stride;
    ahead += ahead_stride;
    right += RightAdjoint ? right_stride : 1;
  }
  for (const auto& out : tile.outputs) {
    const Index stride = out.stride;
    double* place = out.data + tile.row + tile.col * stride;
    const __m512d coefficient = _mm512_set1_pd(out.coefficient);
    // With an empty mask, nothing is read.
    const __mmask8 kept = out.overwrite && !tile.accumulates ? 0 : 0xFF;
    TANSPEC_UNROLLED
    for (int col = 0; col < Columns; ++col, place += stride) {
      TANSPEC_UNROLLED
      for (int part = 0; part < Vectors; ++part) {
        const __mmask8 mask = part + 1 == Vectors ? last_mask : 0xFF;
        const __m512d old = _mm512_maskz_loadu_pd(mask & kept, place + part * kLanes);
        _mm512_mask_storeu_pd(place + part * kLanes, mask,
                              _mm512_fmadd_pd(sums[col][part], coefficient, old));
      }
    }
  }
}

using TileKernel = void (*)(const Tile&);

template <std::size_t... Cases>
constexpr std::array<TileKernel, sizeof...(Cases)> tile_kernels(
    std::index_sequence<Cases...> /*cases*/) {
  return {multiply_tile<Cases / 32 + 1, Cases / 4 % 8 + 1, Cases / 2 % 2 == 1, Cases % 2 == 1>...};
}

TileKernel tile_kernel(int vectors, int columns, bool right_adjoint, bool packs) {
  static constexpr auto kKernels =
      tile_kernels(std::make_index_sequence<std::size_t{32} * kTileVectors>());
  return kKernels[(vectors - 1) * 32 + (columns - 1) * 4 + (right_adjoint ? 2 : 0) +
                  (packs ? 1 : 0)];
}

TANSPEC_AVX512 void pack_adjoint(const Tile& tile, int rows, int vectors) {
  for (int part = 0; part < vectors; ++part) {
    for (Index step = 0; step < tile.depth; step += kLanes) {
      __m512d block[kLanes];
      load_transposed(tile.left + step + part * kLanes * tile.left_stride, tile.left_stride,
                      tile.depth - step, rows - part * kLanes, block);
      TANSPEC_UNROLLED
      for (Index lane = 0; lane < kLanes; ++lane) {
        _mm512_store_pd(tile.panel + ((step + lane) * vectors + part) * kLanes, block[lane]);
      }
    }
  }
}

const double* element(const Factor<double>& factor, Index row, Index col) {
  return factor.form == Form::plain ? factor.data + row + col * factor.stride
                                    : factor.data + col + row * factor.stride;
}

}  // namespace

bool is_usable() {
  static const bool usable = [] {
    const char* choice = std::getenv("TANSPEC_KERNELS");
    return __builtin_cpu_supports("avx512f") != 0 &&
           (choice == nullptr || std::string_view(choice) != "blas");
  }();
  return usable;
}

TANSPEC_AVX512 void scatter(Shape shape, Factor<double> source, Outputs outputs) {
  if (source.form == Form::plain) {
    for (Index col = 0; col < shape.cols; ++col) {
      const double* column = source.data + col * source.stride;
      for (const auto [data, stride, factor, overwrite] : outputs) {
        const __m512d coefficient = _mm512_set1_pd(factor);
        for (Index row = 0; row < shape.rows; row += kLanes) {
          const __mmask8 mask = first_lanes(shape.rows - row);
          double* const place = data + col * stride + row;
          __builtin_prefetch(column + 2 * Index{source.stride} + row, 0, 2);
          __builtin_prefetch(place + 2 * Index{stride}, 0, 2);
          put(place, mask, _mm512_maskz_loadu_pd(mask, column + row), coefficient, overwrite);
        }
      }
    }
    return;
  }
  for (Index col = 0; col < shape.cols; col += kLanes) {
    const Index cols = std::min(kLanes, shape.cols - col);
    for (Index row = 0; row < shape.rows; row += kLanes) {
      __m512d block[kLanes];
      load_transposed(element(source, row, col), source.stride, cols, shape.rows - row, block);
      const __mmask8 mask = first_lanes(shape.rows - row);
      for (const auto [data, stride, factor, overwrite] : outputs) {
        TANSPEC_UNROLLED
        for (Index lane = 0; lane < kLanes; ++lane) {
          if (lane >= cols) continue;
          double* const place = data + (col + lane) * stride + row;
          __builtin_prefetch(place + kLanes * stride, 0, 2);
          put(place, mask, block[lane], _mm512_set1_pd(factor), overwrite);
        }
      }
    }
  }
}

void scatter_product(const Product<double>& product, const Product<double>& next, Outputs outputs) {
  const auto& [shape, left, right] = product;
  alignas(64) double panel[kLanes * kTileVectors * kPanelDepth];
  // Even pieces, for a last narrow tile would run far below the peak rate.
  const int all_vectors = divide_up(shape.rows, kLanes);
  const int panels = divide_up(all_vectors, kTileVectors);
  const int tiles = divide_up(shape.cols, kTileColumns);
  const int depth = shape.inner <= kPanelDepth
                        ? shape.inner
                        : divide_up(shape.inner, divide_up(shape.inner, kPanelDepth));
  // The first pieces lack one vector or one column.
  const int panel_vectors = panels == 1 ? all_vectors : divide_up(all_vectors, panels);
  const int narrow_panels = panels * panel_vectors - all_vectors;
  const int tile_columns = tiles == 1 ? shape.cols : divide_up(shape.cols, tiles);
  const int narrow_tiles = tiles * tile_columns - shape.cols;
  const bool right_adjoint = right.form == Form::adjoint;
  const double* next_right = next.right.data;
  const double* const next_right_end =
      next_right == nullptr ? nullptr
                            : element(next.right, next.shape.inner - 1, next.shape.cols - 1);

  Tile tile{panel, nullptr, left.stride, nullptr, right.stride, nullptr, 0, 0,
            0,     false,   0,           0,       outputs};
  for (int step = 0; step < shape.inner; step += depth) {
    tile.depth = std::min(depth, shape.inner - step);
    tile.accumulates = step > 0;
    tile.row = 0;
    for (int index = 0; index < panels; ++index) {
      const int vectors = panel_vectors - (index < narrow_panels ? 1 : 0);
      const int rows = static_cast<int>(std::min(vectors * kLanes, shape.rows - tile.row));
      tile.left = element(left, tile.row, step);
      tile.last_mask = first_lanes(rows - (vectors - 1) * kLanes);
      if (left.form == Form::adjoint) pack_adjoint(tile, rows, vectors);

      Factor<double> coming = next.left;
      if (index + 1 < panels || step + depth < shape.inner) {
        coming = {index + 1 < panels ? element(left, tile.row + rows, step)
                                     : element(left, 0, step + depth),
                  left.stride, left.form};
      }
      tile.col = 0;
      for (int piece = 0; piece < tiles; ++piece) {
        const int columns = tile_columns - (piece < narrow_tiles ? 1 : 0);
        tile.right = element(right, step, tile.col);
        tile.ahead = panel;
        tile.ahead_stride = 0;
        if (piece <= kTileVectors && coming.data != nullptr && coming.form == Form::plain) {
          tile.ahead = coming.data + piece * kLanes;
          tile.ahead_stride = coming.stride;
        } else if (next_right < next_right_end && index + 3 >= panels) {
          tile.ahead = next_right;
          tile.ahead_stride = kLanes;
          next_right += std::min(tile.depth * kLanes, next_right_end - next_right);
        }
        tile_kernel(vectors, columns, right_adjoint, piece == 0 && left.form == Form::plain)(tile);
        tile.col += columns;
      }
      tile.row += rows;
    }
  }
}

}  // namespace tanspec::avx512
// NOLINTEND(modernize-avoid-c-arrays, portability-simd-intrinsics)
#endif
