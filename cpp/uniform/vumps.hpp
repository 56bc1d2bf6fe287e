// The lowest uniform state, by VUMPS: Zauner-Stauber et al., Phys. Rev. B 97, 045145 (2018).
// The same local problems also evolve a state in imaginary time.
#pragma once

#include <array>
#include <vector>

#include "dmrg/local_solver.hpp"
#include "uniform/transfer.hpp"

namespace tanspec {

// Of the state before a step, for each site.
struct VumpsReport {
  double energy = 0;
  double gradient = 0;  // the norm of the one-site residual
};

template <class Scalar>
class Vumps {
 public:
  // `start` holds only the state's own multiplets.
  Vumps(CellMpo hamiltonian, UniformBases<Scalar> start);
  // A random state within these bonds, one before each site.
  Vumps(CellMpo hamiltonian, std::vector<Space> bonds, std::uint64_t seed);

  // Solves for all site and bond tensors at once, and makes new bases of them.
  VumpsReport step(const SolverLimits& limits);

  // Applies exp(-time H) by the midpoint rule of TDVP, and normalises. Returns the logarithm of the
  // factor by which the norm of a cell has grown.
  double cool(double time, const SolverLimits& limits);

  // Adds to each bond up to so many of the directions that H reaches with an amplitude above
  // `floor`. The state stays the same.
  void expand(int added, double floor);
  // Keeps at most `size` Schmidt values above `floor`, and does not part nearly equal ones.
  void truncate(int size, double floor);
  // Adds random numbers of this norm to all tensors.
  void shake(double norm, std::uint64_t seed);

  // The state of the left basis, in an exact gauge.
  const UniformBases<Scalar>& gauged();
  // The energy, the one-site variance and the rest of it, each for one site.
  std::array<double, 3> moments();
  [[nodiscard]] Index multiplets() const;

 private:
  using Tensors = std::vector<BlockTensor<Scalar>>;

  [[nodiscard]] int length() const { return hamiltonian_.length(); }
  [[nodiscard]] BlockTensor<Scalar> site_tensor(int site) const;
  [[nodiscard]] double cost() const;
  // Changes each site tensor, and then each bond tensor, by `solve` with its effective H.
  template <class Solve>
  void solve_each(Tensors sites, Tensors centres, const Solve& solve);
  [[nodiscard]] Tensors site_tensors() const;
  void assign(Tensors sites, Tensors centres);
  void update_environments(double tolerance);

  CellMpo hamiltonian_;
  UniformBases<Scalar> bases_;
  std::array<CellEnvironments<Scalar>, 2> environments_;
  double gradient_ = 0;  // until the first step
};

}  // namespace tanspec
