// One site step, bound to its tensors.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "network/mps.hpp"
#include "network/site_step.hpp"

namespace tanspec {

// A rounded contraction runs in single precision, on copies of its tensors.
enum class Precision : std::uint8_t { full, rounded };

// Every tensor given to it must stay in place for as long as it is run.
template <class Scalar>
class Contraction {
 public:
  // The ket is a site tensor: SiteStep::Centre.
  Contraction(const Mpo& mpo, int site, const Environment<Scalar>& environment,
              const BlockTensor<Scalar>& tensor);
  // The ket is the right basis, which repeats if it is shorter than the operator: SiteStep::Carry.
  Contraction(const Mpo& mpo, int site, const Environment<Scalar>& environment,
              const Mps<Scalar>& right);
  Contraction(const Contraction&) = delete;
  Contraction& operator=(const Contraction&) = delete;
  ~Contraction() = default;

  // A site tensor as a second ket, beside the right basis.
  void add_centre(const Environment<Scalar>& environment, const BlockTensor<Scalar>& tensor);

  // Each returns the place where run() leaves its result.
  Environment<Scalar>& add_bra(const BlockTensor<Scalar>& isometry, Omitted omitted = {});
  BlockTensor<Scalar>& add_closing(const Environment<Scalar>& right, bool with_centre = true);

  void run(Precision precision = Precision::full);
  // Runs with other data in place of the ket and of the closing's result.
  void run(const Scalar* ket, Scalar* closed, Precision precision = Precision::full);

 private:
  enum class Role : std::uint8_t { fixed, ket, result, work };
  struct Use {
    Role role;
    Index size;
  };

  template <class Tensor>
  auto bound(const Tensor& tensor, Role role) {
    uses_.push_back({role, tensor.layout.size()});
    return tensor.bound(buffers_);
  }
  const Plan& planned();
  void run_rounded(const Plan& plan);

  std::vector<Scalar*> buffers_;
  std::vector<Use> uses_;  // by buffer
  Fusion bra_rows_;
  std::optional<Fusion> centre_rows_;
  TensorRef ket_;
  SiteStep step_;
  std::deque<BlockTensor<Scalar>> adjoints_;
  std::deque<Environment<Scalar>> environments_;
  BlockTensor<Scalar> closed_;
  Storage<Scalar> partials_;
  std::optional<Plan> plan_;
  std::vector<Storage<Single<Scalar>>> rounded_;
};

// The ordinary environment one site further on.
template <class Scalar>
Environment<Scalar> advance(const Mpo& mpo, int site, const Environment<Scalar>& environment,
                            const BlockTensor<Scalar>& bra, const BlockTensor<Scalar>& ket,
                            Omitted omitted = {}, Precision precision = Precision::full);

// The ordinary environment before the first site of a chain.
template <class Scalar>
Environment<Scalar> first_environment(const Mpo& mpo, const Space& edge) {
  return edge_environment<Scalar>(
      {mpo.bonds.front(), edge, edge.dual(), {}, {.unit = mpo.bonds.front().start}});
}

// Adds the next environment of a basis, whose `start` channel is the identity. It goes to a file if
// `scratch` names a folder.
template <class Scalar>
void push_environment(std::vector<Environment<Scalar>>& environments, const Mpo& mpo,
                      const BlockTensor<Scalar>& isometry, const std::string& scratch) {
  const int site = count(environments) - 1;
  environments.push_back(advance(mpo, site, environments.back(), isometry, isometry,
                                 {.unit = mpo.bonds[site + 1].start}));
  if (!scratch.empty()) environments.back().storage.spill(scratch);
}

// The environments at the first `bonds` bonds of a basis.
template <class Scalar>
std::vector<Environment<Scalar>> environments_of(const Mpo& mpo, const Mps<Scalar>& basis,
                                                 int bonds, const std::string& scratch,
                                                 const Poll& poll);

// out[a', b'] = left[a', w, b] right[b, w, b']
template <class Scalar>
BlockTensor<Scalar> close_bond(const Environment<Scalar>& left, const Environment<Scalar>& right);

}  // namespace tanspec
