// What the projected Hamiltonian and the two-site variance share: two passes over a tangent vector.
//
// One pass runs along the plain chain and one along the mirrored chain, side by side. Each carries
// an environment that sums all terms whose T lies behind it. These are Lt and Rt, the calligraphic
// L and R of Eq. (S9) of the paper. The whole is planned once.
#pragma once

#include <array>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "linalg/storage.hpp"
#include "tangent/tangent_space.hpp"

namespace tanspec {

// The plan is replayed in the type `Working`, which is Scalar or Single<Scalar>.
template <class Scalar, class Working = Scalar>
class Passes {
 public:
  Passes(const Passes&) = delete;
  Passes& operator=(const Passes&) = delete;

  [[nodiscard]] Index input_size() const { return layout_.size(); }
  [[nodiscard]] const Work& work() const { return plan_.work(); }
  // The memory of the plan, its directions outside, and its work space, which is not yet touched.
  [[nodiscard]] Index bytes() const;

  [[nodiscard]] const VectorLayout& leak_layout() const { return leaks_[kPlain]; }

  void apply(const Scalar* in, Scalar* out, const Poll& poll);

 protected:
  static constexpr int kInput = 0;
  static constexpr int kOutput = 1;

  // Completes a step that has its kets and the bra of the next environment. Called side by side.
  using PlanStep = std::function<PlannedStep(int side, int site, SiteStep step)>;
  // What follows once both passes have left a site of the plain chain.
  using PlanEnding = std::function<Task(int site)>;

  Passes(std::shared_ptr<const TangentSpace<Scalar>> space, const Sector& total);
  ~Passes() = default;

  // Plans T = V x, then both passes over the first `sites` sites. The plain pass carries its `done`
  // channel only if asked to. Returns the room that the closings of one step need.
  Index plan_passes(int sites, bool carries_done, const PlanStep& plan_step,
                    const PlanEnding& plan_ending = {});

  // Makes the passes also write Z[v, v'], the part of H x along the directions `outside`, at each
  // inner bond: to the output, or else to a buffer of its own. Returns that buffer.
  int prepare_leaks(std::shared_ptr<const Outside<Scalar>> outside, bool to_output);

  // A step may still be read while the next one is written, so work buffers come in pairs.
  using PairedBuffers = std::array<std::array<int, 2>, 2>;  // by side and by parity of the site
  PairedBuffers paired_buffers();
  void allocate(const PairedBuffers& buffers, Index size);
  int work_buffer(Index size);
  [[nodiscard]] const Working* data(int buffer) const { return buffers_[buffer]; }

  [[nodiscard]] const TangentSpace<Scalar>& space() const { return *space_; }
  [[nodiscard]] const VectorLayout& layout() const { return layout_; }
  // Enters something that the plan only reads. It must live as long as this object.
  TensorRef bound(const BlockTensor<Scalar>& tensor);
  EnvironmentRef bound(const Environment<Scalar>& environment);
  // T at a site of the plain or the mirrored chain.
  [[nodiscard]] TensorRef tensor(int side, int site) const {
    return tensors_[side].ref(site, tensor_buffers_[side]);
  }
  [[nodiscard]] const TensorRef& complement(int site) const { return complements_[site]; }

 private:
  static constexpr bool kRounds = !std::is_same_v<Scalar, Working>;

  int constant_buffer(const Scalar* data, Index size, bool may_spill);
  Task plan_unpacking(int site) const;
  PlannedStep plan_with_leak(int side, int site, SiteStep step, const PlanStep& plan_step);

  Stage plan_further_leak(int side, int site, const SiteStep& step) const;
  void link_steps(std::vector<PlannedStep> planned, std::vector<Stage> further,
                  const PlanEnding& plan_ending);
  void plan_sum_of_leaks();

  struct LeakingBond {
    TensorRef adjoint;
    EnvironmentLayout half_open;
    EnvironmentRef coupling;
    TensorRef further_adjoint{};
    EnvironmentRef further_coupling{};
  };

  std::shared_ptr<const TangentSpace<Scalar>> space_;
  Sector total_;
  VectorLayout layout_;
  std::array<VectorLayout, 2> tensors_;
  std::array<int, 2> tensor_buffers_{};
  std::vector<TensorRef> complements_;
  std::shared_ptr<RoundedCopies<Scalar>> rounded_;
  std::shared_ptr<const Outside<Scalar>> outside_;
  std::array<std::vector<std::optional<LeakingBond>>, 2> leaking_;
  std::array<VectorLayout, 2> leaks_;
  std::array<int, 2> leak_buffers_{};
  PairedBuffers half_open_{};
  std::vector<Working*> buffers_{nullptr, nullptr};
  std::deque<Storage<Working>> memory_;
  Plan plan_;
  std::mutex mutex_;
};

}  // namespace tanspec
