// The Hamiltonian inside the tangent space at one momentum, and what it sends just outside.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "tangent/leak_energies.hpp"
#include "uniform/momentum_space.hpp"

namespace tanspec {

// Along which directions outside the basis of a side a product is followed: a few random ones, also
// such as leave the basis further on, or the whole complement.
enum class Leaks : std::uint8_t { none, sampled, further, whole };

// x -> P (H - E) x, by the two passes of a finite chain. Each begins a reach before the cell, which
// fills the channels of the open terms. One channel on each side never ends, and is a series.
class MomentumHamiltonian {
 public:
  // `tolerance` is that of the series.
  MomentumHamiltonian(std::shared_ptr<const MomentumSpace> space, const Sector& total,
                      std::array<Leaks, 2> leaks, double tolerance);

  [[nodiscard]] Index size() const { return layout_.size(); }
  // With a null `out`, only the leaks are found.
  void apply(const Complex* in, Complex* out);
  // Z[v, v'] of the last product, at the bond after a site.
  [[nodiscard]] Tensor leak(int site) const;
  // The energies of the states that this leak reaches. It must be the whole one.
  [[nodiscard]] Recursion leak_energies(int site, int steps, const Poll& poll) const;
  // The directions outside the basis at a site, if they are the whole complement.
  [[nodiscard]] Tensor directions(int side, int site) const;

  [[nodiscard]] const MomentumSpace& space() const { return *space_; }
  [[nodiscard]] Leaks leaks(int side) const { return leaks_[side]; }
  [[nodiscard]] Index transfer_products() const;

 private:
  struct Pass {
    int first = 0;  // the site of the first step
    int lead = 0;   // the steps before the cell that have directions outside
    Tensors tensors;
    Environment<Complex> entering;
    OutsideOfSide<Complex> outside;
    std::unique_ptr<Transfer<Complex>> transfer;
    std::deque<Contraction<Complex>> steps;
    std::deque<Contraction<Complex>> further_steps;
    std::vector<Environment<Complex>*> half_open;
    std::vector<const Environment<Complex>*> further;
    std::vector<const Tensor*> closed;
    const Environment<Complex>* leaving = nullptr;
    Tensors result;
  };

  void choose_directions(int side);
  void plan(int side, const Sector& total);
  void run(int side, bool closes);

  std::shared_ptr<const MomentumSpace> space_;
  VectorLayout layout_;
  std::array<Leaks, 2> leaks_;
  double tolerance_;
  std::vector<double> energies_;
  std::array<Pass, 2> passes_;
  std::mutex mutex_;
};

}  // namespace tanspec
