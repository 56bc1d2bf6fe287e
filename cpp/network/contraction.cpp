#include "network/contraction.hpp"

#include <utility>

#include "linalg/rounding.hpp"

namespace tanspec {

template <class Scalar>
Contraction<Scalar>::Contraction(const Mpo& mpo, int site, const Environment<Scalar>& environment,
                                 const BlockTensor<Scalar>& tensor)
    : bra_rows_(environment.layout.bra(), mpo.sites[site]),
      step_{&mpo, site, &bra_rows_, &tensor.layout.cols(), tensor.layout.total()} {
  add_centre(environment, tensor);
}

template <class Scalar>
void Contraction<Scalar>::add_centre(const Environment<Scalar>& environment,
                                     const BlockTensor<Scalar>& tensor) {
  ket_ = bound(tensor, Role::ket);
  Space kets = environment.layout.right().dual();
  if (kets != bra_rows_.bond()) centre_rows_.emplace(std::move(kets), bra_rows_.site());
  step_.centre = {bound(environment, Role::fixed), ket_,
                  centre_rows_ ? &*centre_rows_ : &bra_rows_};
}

template <class Scalar>
Contraction<Scalar>::Contraction(const Mpo& mpo, int site, const Environment<Scalar>& environment,
                                 const Mps<Scalar>& right)
    : bra_rows_(environment.layout.bra(), mpo.sites[site]),
      step_{&mpo, site, &bra_rows_, nullptr, environment.layout.total()} {
  const int opposite = right.length() - 1 - site % right.length();
  step_.right = &right.bond(opposite);
  ket_ = bound(adjoints_.emplace_back(mirror(right.tensor(opposite))), Role::ket);
  step_.carry = {bound(environment, Role::ket), ket_, &right.rows(opposite)};
}

template <class Scalar>
Environment<Scalar>& Contraction<Scalar>::add_bra(const BlockTensor<Scalar>& isometry,
                                                  Omitted omitted) {
  const auto& adjoint = adjoints_.emplace_back(mirror(isometry));
  auto& out = environments_.emplace_back(EnvironmentLayout(
      step_.mpo->bonds[step_.site + 1], isometry.domain(), *step_.right, step_.total, omitted));
  step_.bras.push_back({bound(adjoint, Role::fixed), bound(out, Role::result)});
  return out;
}

template <class Scalar>
BlockTensor<Scalar>& Contraction<Scalar>::add_closing(const Environment<Scalar>& right,
                                                      bool with_centre) {
  closed_ =
      BlockTensor<Scalar>(Layout(bra_rows_.fused(), right.layout.right().dual(), step_.total));
  step_.closing = {bound(right, Role::fixed), bound(closed_, Role::result),
                   add_buffer<Scalar>(buffers_, nullptr), with_centre};
  uses_.push_back({Role::work, 0});
  return closed_;
}

template <class Scalar>
const Plan& Contraction<Scalar>::planned() {
  if (plan_) return *plan_;
  const int threads = thread_count();
  auto [contract, reduce, partials_size] = plan_step(step_, threads == 1 ? 1 : 2 * threads);
  if (step_.closing) uses_[step_.closing->partials].size = partials_size;
  Plan& plan = plan_.emplace();
  plan.add(std::move(contract));
  plan.add(std::move(reduce));
  return plan;
}

template <class Scalar>
void Contraction<Scalar>::run(Precision precision) {
  const Plan& plan = planned();
  if (precision == Precision::rounded) {
    run_rounded(plan);
    return;
  }
  if (step_.closing) {
    const int partials = step_.closing->partials;
    buffers_[partials] = partials_.reserve(uses_[partials].size);
  }
  plan.run(buffers_);
}

template <class Scalar>
void Contraction<Scalar>::run(const Scalar* ket, Scalar* closed, Precision precision) {
  buffers_[ket_.buffer] = const_cast<Scalar*>(ket);
  if (step_.closing) buffers_[step_.closing->out.buffer] = closed;
  run(precision);
}

template <class Scalar>
void Contraction<Scalar>::run_rounded(const Plan& plan) {
  const bool is_first = rounded_.empty();
  rounded_.resize(buffers_.size());
  std::vector<Single<Scalar>*> places(buffers_.size());
  for (int buffer = 0; buffer < count(buffers_); ++buffer) {
    const auto [role, size] = uses_[buffer];
    places[buffer] = rounded_[buffer].reserve(size);
    if (role == Role::ket || (role == Role::fixed && is_first)) {
      convert(buffers_[buffer], size, places[buffer]);
    }
  }
  plan.run(places);
  for (int buffer = 0; buffer < count(buffers_); ++buffer) {
    const auto [role, size] = uses_[buffer];
    if (role == Role::result) convert(places[buffer], size, buffers_[buffer]);
  }
}

template <class Scalar>
Environment<Scalar> advance(const Mpo& mpo, int site, const Environment<Scalar>& environment,
                            const BlockTensor<Scalar>& bra, const BlockTensor<Scalar>& ket,
                            Omitted omitted, Precision precision) {
  Contraction<Scalar> step(mpo, site, environment, ket);
  auto& next = step.add_bra(bra, omitted);
  step.run(precision);
  return std::move(next);
}

template <class Scalar>
std::vector<Environment<Scalar>> environments_of(const Mpo& mpo, const Mps<Scalar>& basis,
                                                 int bonds, const std::string& scratch,
                                                 const Poll& poll) {
  std::vector<Environment<Scalar>> environments;
  environments.push_back(first_environment<Scalar>(mpo, basis.bond(0)));
  for (int site = 0; site + 1 < bonds; ++site) {
    if (poll) poll();
    push_environment(environments, mpo, basis.tensor(site), scratch);
  }
  return environments;
}

template <class Scalar>
BlockTensor<Scalar> close_bond(const Environment<Scalar>& left, const Environment<Scalar>& right) {
  BlockTensor<Scalar> result(
      Layout(left.layout.bra(), right.layout.right().dual(), left.layout.total()));
  std::vector<Scalar*> buffers;
  Plan plan;
  plan.add(plan_bond_closing(left.bound(buffers), right.bound(buffers), result.bound(buffers)));
  plan.run(buffers);
  return result;
}

#define INSTANTIATE(S)                                                                           \
  template class Contraction<S>;                                                                 \
  template Environment<S> advance(const Mpo&, int, const Environment<S>&, const BlockTensor<S>&, \
                                  const BlockTensor<S>&, Omitted, Precision);                    \
  template std::vector<Environment<S>> environments_of(const Mpo&, const Mps<S>&, int,           \
                                                       const std::string&, const Poll&);         \
  template BlockTensor<S> close_bond(const Environment<S>&, const Environment<S>&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
