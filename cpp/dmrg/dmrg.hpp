// Single-site DMRG. A step reads: solve, truncate, expand.
//
// Expanding after the truncation lets the next site use the new directions at once, and needs no
// second environment. They are judged when the sweep returns.
//
// Cooling is the same sweep with a finite step in imaginary time in place of the solve, and a step
// back on each bond: the time-dependent variational principle.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "dmrg/local_solver.hpp"
#include "dmrg/overlaps.hpp"
#include "dmrg/reach.hpp"
#include "network/contraction.hpp"

namespace tanspec {

struct SweepSettings {
  int bond_dim = 1;
  int expansion = 0;      // multiplets added to a bond beyond those kept
  double cutoff = 1e-14;  // on Schmidt values
  double mixing = 0;      // the weight of 3S mixing beside the two-site residual
  double noise = 0;       // added to the solver's start, to leave states of the wrong symmetry
  SolverLimits solver{};
  std::uint64_t seed = 0;
};

struct SweepReport {
  double energy = 0;  // of the state that the sweep leaves
  double drop = 0;    // what the solves gained in all, before truncation took some of it back
  double discarded_weight = 0;  // the largest at a bond
  double residual = 0;          // the largest before a solve
  double overlap = 0;           // squared, with the states to avoid
  int rank = 1;                 // the most multiplets kept at a bond
  int products = 0;
  double growth = 0;  // in cooling: the logarithm of the factor on the norm
};

// A state between sweeps: a basis whose last tensor is the state itself.
template <class Scalar>
struct SweptState {
  Mps<Scalar> basis;
  bool mirrored = false;
};

template <class Scalar>
class Dmrg {
 public:
  // Each state of `avoid` is lifted by the energy `penalty`. Environments go to files if
  // `scratch` names a folder.
  Dmrg(const Mpo& hamiltonian, SweptState<Scalar> start, const std::vector<Mps<Scalar>>& avoid,
       double penalty, std::string scratch, const Poll& poll);

  Dmrg(const Dmrg&) = delete;
  Dmrg& operator=(const Dmrg&) = delete;
  ~Dmrg() = default;

  // One pass, in the direction opposite to the last. The state is unchanged if it throws, but the
  // object cannot sweep again.
  SweepReport sweep(const SweepSettings& settings, const Poll& poll);

  // One such pass that applies exp(-time H). Two in a row are of second order in `time`, and a
  // chain whose whole space fits in the bonds has no error.
  SweepReport cool(double time, const SweepSettings& settings, const Poll& poll);

  // Leaves the state as it is, and fills both of its bases to `bond_dim` by mixing.
  Bases<Scalar> filled_bases(int bond_dim, std::uint64_t seed, const Poll& poll);

  [[nodiscard]] const SweptState<Scalar>& state() const { return state_; }

 private:
  using Update = std::function<BlockTensor<Scalar>(int site, BlockTensor<Scalar>& centre)>;
  using BondUpdate = std::function<void(int site, BlockTensor<Scalar>& bond)>;

  [[nodiscard]] int far() const { return state_.mirrored ? 1 : 0; }
  [[nodiscard]] int near() const { return 1 - far(); }
  // Moves the centre across the chain. update() may change it, and gives the next isometry.
  // on_bond() may then change what is left on the bond after the site.
  void pass(const Update& update, const Poll& poll, const BondUpdate& on_bond = {});
  // The isometry of the directions that are kept, and of those that are added.
  BlockTensor<Scalar> next_isometry(int site, const BlockTensor<Scalar>& centre,
                                    const SweepSettings& settings, bool is_cooling, Random& random,
                                    SweepReport& report);
  void solve(int site, BlockTensor<Scalar>& centre, const SweepSettings& settings, Random& random,
             SweepReport& report, const Poll& poll);

  std::array<Mpo, 2> hamiltonians_;
  SweptState<Scalar> state_;
  std::vector<Reach> reaches_;
  std::array<std::vector<Environment<Scalar>>, 2> environments_;
  std::vector<Overlaps<Scalar>> avoided_;
  double penalty_;
  std::string scratch_;
  bool is_rough_ = false;  // the site last solved in this pass; see local_products.hpp
};

}  // namespace tanspec
