// The tangent space of a uniform state at one momentum.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <vector>

#include "tangent/tangent_space.hpp"
#include "uniform/transfer.hpp"

namespace tanspec {

using Tensor = BlockTensor<Complex>;
using Tensors = std::vector<Tensor>;

// The same cell, with each tensor times exp(i angle).
Mps<Complex> twisted(const Mps<Complex>& cell, double angle);

// A vector is  sum_j exp(i k j) .. A A T_j B B ..  with T = V x, as on a finite chain. It holds the
// x of one cell, and their plain dot product is the overlap for each cell.
//
// The phase is put into the right basis, as exp(-i k) B. So no formula after this one shows it.
class MomentumSpace {
 public:
  // `phase` is that from one cell to the next. A state that is the sum of two of broken parity has
  // a second fixed point of its transfer matrix. `order` is that at the first bond, or else empty.
  MomentumSpace(CellMpo hamiltonian, UniformBases<Complex> bases, double phase,
                const Tensor& order = {});

  [[nodiscard]] int length() const { return bases_.length(); }
  [[nodiscard]] int reach() const { return hamiltonian_.reach(); }
  [[nodiscard]] double twist() const { return twist_; }
  [[nodiscard]] const UniformBases<Complex>& bases() const { return bases_; }
  [[nodiscard]] const Mpo& hamiltonian(int side) const { return hamiltonian_.side(side); }
  [[nodiscard]] const Mps<Complex>& basis(int side) const { return bases_.sides[side]; }
  [[nodiscard]] const std::vector<Environment<Complex>>& environments(int side) const {
    return environments_[side].bonds;
  }
  [[nodiscard]] const Tensor& complement_at(int site) const { return complements_[site]; }
  // The site of the other side that lies beyond the bond after a site.
  [[nodiscard]] int facing(int site) const { return wrapped(-2 - site, length()); }
  [[nodiscard]] double energy() const { return environments_[kPlain].energy; }
  // What the state itself has at a site, between its left environment and a right one.
  [[nodiscard]] double local_energy(int site, const Environment<Complex>& right) const;

  [[nodiscard]] VectorLayout layout(const Sector& total) const;
  // T at each site.
  [[nodiscard]] Tensors unpacked(const VectorLayout& layout, const Complex* vector) const;
  // The same tensors as the other side sees them.
  [[nodiscard]] Tensors mirrored(int side, const Tensors& tensors) const;

  // The bond tensor that the transfer matrix of this sector leaves as it is but for a phase, if
  // any.
  [[nodiscard]] std::optional<Tensor> fixed_point(int side, const Sector& total, int bond) const;
  // Between the basis of a side and that of the other, without the eigenvalue of that fixed point.
  [[nodiscard]] std::unique_ptr<Transfer<Complex>> transfer(int side, const Sector& total,
                                                            int first = 0) const;
  // The overlap [a', b] at the bond `first` of all T before it, with the basis as the bra.
  [[nodiscard]] Tensor overlap_behind(int side, const Tensors& tensors, int first,
                                      Transfer<Complex>& transfer, double tolerance) const;
  // Adds to `tensors` what becomes of a bond tensor that enters each cell at its first bond.
  void carry_on(Tensor entering, Transfer<Complex>& transfer, double tolerance,
                Tensors& tensors) const;

 private:
  CellMpo hamiltonian_;
  UniformBases<Complex> bases_;
  double twist_;
  std::array<CellEnvironments<Complex>, 2> environments_;
  Tensors complements_;
  Tensors orders_;  // by bond
};

}  // namespace tanspec
