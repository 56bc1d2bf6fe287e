#include "tangent/adapted_bases.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "tangent/projected_hamiltonian.hpp"
#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

// Always worth threads: each state takes several products a site.
constexpr double kStateCost = 1e9;

template <class Scalar>
Mixture<Scalar> mirrored(const Mixture<Scalar>& mixture) {
  return {mixture.right,
          mixture.left,
          mixture.states,
          [&mixture](int state, int site) {
            const int opposite = mixture.left->length() - 1 - site;
            return mirror(mixture.tensor(state, opposite), mixture.left->rows(opposite));
          },
          {mixture.leaks[kMirrored], {}}};
}

template <class Scalar>
void accumulate(BlockTensor<Scalar>& sum, const std::vector<BlockTensor<Scalar>>& terms) {
  for (const auto& term : terms) sum.data += term.data;
}

// Follows one mixture from left to right, while a new basis U is built under it.
//
// At a bond, a state is  sum_b phi_b |b> + sum_a |a> chi_a.  The part of chi within the right basis
// joins the first sum; the rest enters the density matrix only through its Gram matrix.
template <class Scalar>
class DensityMatrix {
 public:
  DensityMatrix(const Mixture<Scalar>& mixture, const Poll& poll)
      : mixture_(mixture),
        near_(*mixture.left),
        far_(*mixture.right),
        last_(near_.length() - 1),
        grams_(last_ + 2),
        overlap_(identity<Scalar>(near_.bond(0))),
        carried_(mixture.states),
        half_open_(mixture.states) {
    const Space& end = near_.bond(last_ + 1);
    grams_.back() = BlockTensor<Scalar>(Layout(end, end.dual(), {}));
    within_.assign(last_ + 2, std::vector<BlockTensor<Scalar>>(mixture.states));
    for (int site = last_; site > 0 && mixture.states > 0; --site) {
      if (poll) poll();
      look_right(site);
    }
  }

  // Adds the mixture's density matrix on (u s) at the next site.
  void add_to(BlockTensor<Scalar>& density, int site) {
    const Site& local = near_.rows(site).site();
    isometry_ = multiply_bond(overlap_, local, near_.tensor(site));
    if (!mixture_.leaks[kPlain].empty()) {
      const auto half = multiply_bond(overlap_, local, mixture_.leaks[kPlain][site]);
      density.data +=
          outer(half, multiply_bond(overlap_, local, identity<Scalar>(near_.rows(site).fused())))
              .data;
    }
    if (mixture_.states == 0) return;
    std::vector<BlockTensor<Scalar>> terms(mixture_.states);
    parallel_for(mixture_.states, kStateCost, [&](int state) {
      auto& half_open = half_open_[state];
      half_open = multiply_bond(overlap_, local, mixture_.tensor(state, site));
      if (site > 0) half_open.data += absorb(carried_[state], far_, last_ - site).data;
      auto whole = multiply(isometry_, within_[site + 1][state]);
      whole.data += half_open.data;
      terms[state] = outer(whole, whole);
    });
    accumulate(density, terms);
    density.data += outer(multiply(isometry_, grams_[site + 1]), isometry_).data;
    within_[site + 1].clear();
  }

  void advance(const BlockTensor<Scalar>& chosen) {
    overlap_ = project(chosen, isometry_);
    parallel_for(mixture_.states, kStateCost,
                 [&](int state) { carried_[state] = project(chosen, half_open_[state]); });
  }

 private:
  // Finds, at the bond before `site`, chi within the right basis and the Gram matrix of the rest.
  void look_right(int site) {
    const Fusion& rows = near_.rows(site);
    const auto& near = near_.tensor(site);
    const auto& far = far_.tensor(last_ - site);
    std::vector<BlockTensor<Scalar>> terms(mixture_.states);
    parallel_for(mixture_.states, kStateCost, [&](int state) {
      auto tensor = mixture_.tensor(state, site);
      if (site < last_) tensor.data += multiply(near, within_[site + 1][state]).data;
      const auto opened = mirror(tensor, rows);
      const auto whole = mirror(opened);
      auto& within = within_[site][state];
      within = mirror(project(far, opened));
      terms[state] = outer(whole, whole);
      terms[state].data -= outer(within, within).data;
    });
    grams_[site] =
        outer(mirror(mirror(multiply(near, grams_[site + 1]), rows)), mirror(mirror(near, rows)));
    accumulate(grams_[site], terms);
  }

  const Mixture<Scalar>& mixture_;
  const Mps<Scalar>& near_;
  const Mps<Scalar>& far_;
  int last_;
  std::vector<std::vector<BlockTensor<Scalar>>> within_;  // <b|chi_a>, by bond and state
  std::vector<BlockTensor<Scalar>> grams_;                // by bond, summed over the states
  BlockTensor<Scalar> overlap_;                           // <u|a>
  BlockTensor<Scalar> isometry_;                          // <u s|a>
  std::vector<BlockTensor<Scalar>> carried_;              // <u|phi_b>, by state
  std::vector<BlockTensor<Scalar>> half_open_;            // <u s|phi_b>, by state
};

template <class Scalar>
Mps<Scalar> extend(const Mps<Scalar>& old, const std::vector<Mixture<Scalar>>& mixtures, int limit,
                   double floor, const Poll& poll) {
  std::vector<DensityMatrix<Scalar>> followers;
  followers.reserve(mixtures.size());
  for (const auto& mixture : mixtures) followers.emplace_back(mixture, poll);
  Mps<Scalar> basis(old.bond(0));
  auto overlap = identity<Scalar>(old.bond(0));
  for (int site = 0; site < old.length(); ++site) {
    if (poll) poll();
    const Site& local = old.rows(site).site();
    const auto own = multiply_bond(overlap, local, old.tensor(site));
    auto chosen = own;
    if (site + 1 < old.length()) {
      BlockTensor<Scalar> density(Layout(own.layout.rows(), own.layout.rows().dual(), {}));
      for (auto& follower : followers) follower.add_to(density, site);
      const auto unused = complement(own);
      const auto candidates = eigen_directions(project(unused, multiply(density, unused)));
      const auto added = select(
          candidates, limit,
          candidates.space.multiplets() <= limit ? std::numeric_limits<double>::lowest() : floor);
      chosen = join(own, multiply(unused, added));
      // Set exactly: as a product, its rounding error would double at every site.
      overlap = embedding<Scalar>(chosen.domain(), own.domain());
      for (auto& follower : followers) follower.advance(chosen);
    }
    basis.push(local, std::move(chosen));
  }
  return basis;
}

}  // namespace

template <class Scalar>
Mixture<Scalar> tangent_mixture(const TangentSpace<Scalar>& space, const Sector& total,
                                const Scalar* vectors, int count) {
  return {&space.bases().left, &space.bases().right, count,
          [&space, vectors, layout = space.layout(total)](int state, int site) {
            return multiply(space.complement_at(site),
                            layout.tensor(site, vectors + state * layout.size()));
          }};
}

template <class Scalar>
Mixture<Scalar> leak_mixture(const std::shared_ptr<const TangentSpace<Scalar>>& space,
                             const Sector& total, const Scalar* vectors, int count,
                             const Poll& poll) {
  Mixture<Scalar> mixture{&space->bases().left, &space->bases().right, 0, {}};
  const auto discarded = space->discarded(poll);
  const int bonds = space->length() - 1;
  for (const int side : {kPlain, kMirrored}) {
    for (int site = 0; site < bonds; ++site) {
      const Space& rows = space->side(side).basis->rows(site).fused();
      mixture.leaks[side].emplace_back(Layout(rows, rows.dual(), {}));
    }
  }
  const auto add = [&](int side, int site, const BlockTensor<Scalar>& leak) {
    const auto whole = multiply(mirror((*discarded)[side].adjoints[site]), leak);
    mixture.leaks[side][site].data += outer(whole, whole).data;
  };
  TwoSiteResidual<Scalar> residual(space, total, discarded);
  Vector<Scalar> leaked(residual.output_size());
  for (int state = 0; state < count; ++state) {
    residual.apply(vectors + state * residual.input_size(), leaked.data(), poll);
    parallel_for(bonds, kStateCost, [&](int site) {
      const auto leak = residual.leak_layout().tensor(site, leaked.data());
      add(kPlain, site, leak);
      add(kMirrored, bonds - 1 - site, mirror(leak));
    });
  }
  return mixture;
}

template <class Scalar>
Mixture<Scalar> operator_mixture(const Bases<Scalar>& bases, const AppliedOperator<Scalar>& applied,
                                 double amplitude) {
  return {
      &applied.basis, &bases.right, 1, [&bases, &applied, amplitude](int /*state*/, int site) {
        const int opposite = bases.right.length() - 1 - site;
        BlockTensor<Scalar> tensor(Layout(applied.basis.rows(site).fused(),
                                          bases.right.bond(opposite), applied.last.layout.total()));
        if (opposite == 0) tensor.data = amplitude * applied.last.data;
        return tensor;
      }};
}

template <class Scalar>
Bases<Scalar> adapt(const Bases<Scalar>& bases, const std::vector<Mixture<Scalar>>& mixtures,
                    int limit, double floor, const Poll& poll) {
  std::vector<Mixture<Scalar>> mirror_images;
  mirror_images.reserve(mixtures.size());
  for (const auto& mixture : mixtures) mirror_images.push_back(mirrored(mixture));
  return {extend(bases.left, mixtures, limit, floor, poll),
          extend(bases.right, mirror_images, limit, floor, poll)};
}

#define INSTANTIATE(S)                                                                           \
  template Mixture<S> tangent_mixture(const TangentSpace<S>&, const Sector&, const S*, int);     \
  template Mixture<S> leak_mixture(const std::shared_ptr<const TangentSpace<S>>&, const Sector&, \
                                   const S*, int, const Poll&);                                  \
  template Mixture<S> operator_mixture(const Bases<S>&, const AppliedOperator<S>&, double);      \
  template Bases<S> adapt(const Bases<S>&, const std::vector<Mixture<S>>&, int, double,          \
                          const Poll&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
