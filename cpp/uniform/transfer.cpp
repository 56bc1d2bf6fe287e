#include "uniform/transfer.hpp"

#include <algorithm>
#include <utility>

#include "linalg/gmres.hpp"

namespace tanspec {
namespace {

// GMRES runs in single precision, and starts again from the residual in double precision. Near a
// critical point that may gain too little, and then it takes all digits and longer cycles.
constexpr int kRoundedCycle = 60;
constexpr int kFullCycle = 200;
constexpr double kLeastGain = 10;
constexpr double kStagnation = 0.95;  // the ratio of two residuals
constexpr int kMostCycles = 100;
constexpr double kRoundingErrors = 16;  // the least residual of a cycle

}  // namespace

template <class Scalar>
Transfer<Scalar>::Transfer(const Mps<Scalar>& near) : Transfer(near, nullptr, {}, 0) {}

template <class Scalar>
Transfer<Scalar>::Transfer(const Mps<Scalar>& near, const Mps<Scalar>& far, const Sector& total,
                           int first)
    : Transfer(near, &far, total, first) {}

template <class Scalar>
Transfer<Scalar>::Transfer(const Mps<Scalar>& near, const Mps<Scalar>* far, const Sector& total,
                           int first) {
  const int length = near.length();
  const Mpo mpo = overlap_mpo(near.sites());
  const auto layout_at = [&](int bond) {
    const Space right = far != nullptr ? far->bond(length - bond) : near.bond(bond).dual();
    return EnvironmentLayout(mpo.bonds.front(), near.bond(bond), right, total);
  };
  edge_ = Environment<Scalar>(layout_at(wrapped(first, length)));
  layout_ = Layout(edge_.layout.bra(), edge_.layout.right(), total);
  const int threads = thread_count();
  int carried = 0;
  for (int index = 0; index < length; ++index) {
    const int site = wrapped(first + index, length);
    const int opposite = length - 1 - site;
    const EnvironmentLayout before = layout_at(site);
    const EnvironmentLayout after = layout_at(site + 1);
    const auto bra = mirror(near.tensor(site));
    const auto ket = far != nullptr ? mirror(far->tensor(opposite)) : near.tensor(site);
    const TensorRef ket_ref{&ket.layout, add_memory(ket.data)};
    SiteStep step{&mpo, site, &near.rows(site), &after.right(), total};
    if (far != nullptr) {
      step.carry = {{&before, carried}, ket_ref, &far->rows(opposite)};
    } else {
      step.centre = {{&before, carried}, ket_ref, &near.rows(site)};
    }
    carried = index + 1 == length ? 1 : add_memory(Vector<Scalar>::Zero(after.size()));
    step.bras.push_back({{&bra.layout, add_memory(bra.data)}, {&after, carried}});
    plan_.add(plan_step(step, threads == 1 ? 1 : 2 * threads).contract);
  }
}

template <class Scalar>
int Transfer<Scalar>::add_memory(Vector<Scalar> data) {
  add_buffer(rounded_.buffers,
             rounded_.memory.emplace_back(data.template cast<Single<Scalar>>()).data());
  return add_buffer(full_.buffers, full_.memory.emplace_back(std::move(data)).data());
}

template <class Scalar>
template <class Working>
void Transfer<Scalar>::apply(Replay<Working>& replay, const Working* in, Working* out) {
  ++products_;
  replay.buffers[0] = const_cast<Working*>(in);
  replay.buffers[1] = out;
  plan_.run(replay.buffers);
  if (const int size = static_cast<int>(replay.left.size()); size > 0) {
    Working overlap = 0;
    gemv<Working>({size, 1}, {replay.left.data(), size, Form::adjoint}, in, {&overlap, 0});
    gemv<Working>({size, 1}, {replay.right.data(), size}, &overlap, {out, 0, -1, false});
  }
}

template <class Scalar>
Vector<Scalar> Transfer<Scalar>::packed(const BlockTensor<Scalar>& tensor) {
  set_channel(edge_, 0, tensor);
  return edge_.flat();
}

template <class Scalar>
BlockTensor<Scalar> Transfer<Scalar>::unpacked(const Vector<Scalar>& vector) {
  edge_.flat() = vector;
  return channel_of(edge_, 0);
}

template <class Scalar>
void Transfer<Scalar>::deflate(const BlockTensor<Scalar>& right, const BlockTensor<Scalar>& left) {
  full_.right = packed((*this)(right));
  full_.left = packed(left);
  rounded_.right = full_.right.template cast<Single<Scalar>>();
  rounded_.left = full_.left.template cast<Single<Scalar>>();
}

template <class Scalar>
BlockTensor<Scalar> Transfer<Scalar>::operator()(const BlockTensor<Scalar>& tensor) {
  const Vector<Scalar> in = packed(tensor);
  Vector<Scalar> out(in.size());
  apply(full_, in.data(), out.data());
  return unpacked(out);
}

template <class Scalar>
template <class Working>
double Transfer<Scalar>::cycle(Replay<Working>& replay, Vector<Scalar>& vector, double tolerance,
                               int products) {
  const double rounding = kRoundingErrors * Eigen::NumTraits<Working>::epsilon();
  Vector<Working> terms = vector.template cast<Working>();
  const auto ratio = [&](const Working* in, Working* out) { apply(replay, in, out); };
  const double residual =
      sum_series<Working>(ratio, terms, std::max(tolerance, rounding), products);
  vector = terms.template cast<Scalar>();
  return std::max(residual, rounding * vector.norm() / 4);
}

template <class Scalar>
double Transfer<Scalar>::sum(BlockTensor<Scalar>& tensor, double tolerance) {
  const double norm = tensor.data.norm();
  if (!(norm > 0)) return 0;
  const Vector<Scalar> first = packed(tensor) / norm;
  Vector<Scalar> total = Vector<Scalar>::Zero(first.size());
  Vector<Scalar> rest = first;
  double residual = 1;
  for (int round = 0; round < kMostCycles && residual > tolerance; ++round) {
    const double wanted = tolerance / residual;
    rest /= residual;
    const double reached = is_stiff_ ? cycle(full_, rest, wanted, kFullCycle)
                                     : cycle(rounded_, rest, wanted, kRoundedCycle);
    total += residual * rest;
    if (reached <= wanted) {
      residual *= reached;
      break;
    }
    apply(full_, total.data(), rest.data());
    rest += first - total;
    const double before = std::exchange(residual, rest.norm());
    if (is_stiff_ && residual > kStagnation * before) break;
    is_stiff_ = is_stiff_ || (residual > tolerance && kLeastGain * residual > before && round > 1);
  }
  tensor = unpacked(total * norm);
  return residual;
}

template <class Scalar>
CellEnvironments<Scalar> cell_environments(const Mpo& mpo, int reach, const Mps<Scalar>& basis,
                                           const BlockTensor<Scalar>& centre, double tolerance,
                                           const CellEnvironments<Scalar>& guess) {
  const int length = basis.length();
  const int first = wrapped(-reach, length);
  Environment<Scalar> empty({mpo.bonds[first],
                             basis.bond(first),
                             basis.bond(first).dual(),
                             {},
                             {.unit = mpo.bonds[first].start}});
  empty.flat().setZero();
  // All terms that are open at the first bond have begun within the reach before it.
  std::deque<Contraction<Scalar>> steps;
  std::vector<Environment<Scalar>*> chain{&empty};
  for (int index = -reach; index < length; ++index) {
    const int site = wrapped(index, length);
    auto& step = steps.emplace_back(mpo, site, *chain.back(), basis.tensor(site));
    chain.push_back(&step.add_bra(basis.tensor(site), {.unit = mpo.bonds[site + 1].start}));
    if (index < 0) step.run();
  }
  const int channel = mpo.bonds.front().done;
  const bool fits = !guess.bonds.empty() && guess.bonds.front().layout.bra() == basis.bond(0);
  auto done = channel_of(fits ? guess.bonds.front() : *chain[reach], channel);
  const auto run_cell = [&](int sites) {
    set_channel(*chain[reach], channel, done);
    for (int site = 0; site < sites; ++site) steps[reach + site].run();
  };
  run_cell(length);

  // A cell must add only a constant to `done`, and that is its energy.
  const auto unit = identity<Scalar>(basis.bond(0));
  const auto density = outer(centre, centre);
  CellEnvironments<Scalar> result;
  const auto take_constant = [&](BlockTensor<Scalar>& map) {
    const Scalar constant = density.data.dot(map.data);
    map.data -= constant * unit.data;
    return std::real(constant);
  };
  auto change = channel_of(*chain.back(), channel);
  change.data -= done.data;
  result.energy = take_constant(change);
  if (const double size = change.data.norm(); size > tolerance) {
    Transfer<Scalar> transfer(basis);
    transfer.deflate(unit, density);
    transfer.sum(change, tolerance / size);
    result.energy += take_constant(change);
    done.data += change.data;
  }
  take_constant(done);
  run_cell(length - 1);
  for (int site = 0; site < length; ++site) result.bonds.push_back(std::move(*chain[reach + site]));
  return result;
}

#define INSTANTIATE(S)                            \
  template class Transfer<S>;                     \
  template CellEnvironments<S> cell_environments( \
      const Mpo&, int, const Mps<S>&, const BlockTensor<S>&, double, const CellEnvironments<S>&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
