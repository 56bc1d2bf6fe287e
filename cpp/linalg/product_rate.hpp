// A brief measurement of the kernels, from which the time of a job is foreseen.
#pragma once

#include <algorithm>
#include <chrono>
#include <vector>

#include "linalg/kernels.hpp"

namespace tanspec {

// Real multiplications and additions a second in products of square matrices, on one thread. A
// complex product counts as a real one. The fastest turn is taken, since noise only ever adds time.
template <class Scalar>
double product_rate(int rows) {
  using Clock = std::chrono::steady_clock;
  constexpr auto kDuration = std::chrono::milliseconds(30);
  constexpr double kFlopsPerTurn = 1e6;  // far more than it takes to read the clock

  const std::vector<Scalar> factor(Index{rows} * rows, Scalar{1});
  std::vector<Scalar> result(factor.size());
  const Product<Scalar> product{{rows, rows, rows}, {factor.data(), rows}, {factor.data(), rows}};
  const Destination<Scalar> out{result.data(), rows};
  const double flops = 2.0 * rows * rows * rows;
  const int repeats = 1 + static_cast<int>(kFlopsPerTurn / flops);
  const auto multiply = chosen_kernels<Scalar>().scatter_product;

  auto fastest = std::chrono::duration<double>::max();
  auto begin = Clock::now();
  for (const auto end = begin + kDuration; begin < end;) {
    for (int repeat = 0; repeat < repeats; ++repeat) multiply(product, {}, {&out, 1});
    const auto now = Clock::now();
    fastest = std::min<decltype(fastest)>(fastest, now - begin);
    begin = now;
  }
  return repeats * flops / fastest.count();
}

}  // namespace tanspec
