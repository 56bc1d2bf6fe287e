#include "tangent/leak_energies.hpp"

#include <utility>

#include "tangent/projected_hamiltonian.hpp"

namespace tanspec {
namespace {

constexpr double kExhausted = 1e-9;  // in units of the local energy

}  // namespace

template <class Scalar>
Recursion recursion_of(BlockTensor<Scalar> leak, const TwoSiteProblem<Scalar>& problem, int steps,
                       const Poll& poll) {
  Recursion result{{}, {leak.data.norm()}};
  if (!(result.couplings[0] > 0)) return result;
  const auto& left = problem.complement;
  auto ket = multiply(left, leak);  // [(a s), v']
  Contraction<Scalar> step(problem.hamiltonian, problem.site, problem.before, ket);
  const auto& product = step.add_closing(problem.beyond);
  Vector<Scalar> before = Vector<Scalar>::Zero(leak.data.size());
  for (int level = 0; level < steps; ++level) {
    if (poll) poll();
    const double norm = result.couplings.back();
    leak.data /= norm;
    const auto current = multiply(left, leak);
    std::copy_n(current.data.data(), current.data.size(), ket.data.data());
    step.run();
    Vector<Scalar> next = project(left, product).data - norm * before;
    const double diagonal = std::real(leak.data.dot(next));
    next -= diagonal * leak.data;
    result.diagonals.push_back(diagonal - problem.energy);
    result.couplings.push_back(next.norm());
    if (result.couplings.back() < kExhausted) break;
    before = std::exchange(leak.data, std::move(next));
  }
  return result;
}

template <class Scalar>
std::vector<Recursion> leak_energies(const std::shared_ptr<const TangentSpace<Scalar>>& space,
                                     const Sector& total, const Scalar* vector,
                                     const std::vector<int>& bonds, int steps, const Poll& poll) {
  std::vector wanted(space->length(), false);
  for (const int bond : bonds) wanted[bond] = true;
  const auto outside = std::make_shared<const Outside<Scalar>>(whole_outside(*space, wanted, poll));
  TwoSiteResidual<Scalar> residual(space, total, outside);
  Vector<Scalar> leaks(residual.output_size());
  residual.apply(vector, leaks.data(), poll);
  std::vector<Recursion> result;
  result.reserve(bonds.size());
  for (const int bond : bonds) {
    const auto& near = space->side(kPlain);
    const auto& far = space->side(kMirrored);
    const int opposite = space->length() - 2 - bond;
    const auto right = mirror((*outside)[kMirrored].adjoints[opposite]);
    const auto beyond = advance(far.hamiltonian, opposite, far.environments[opposite], right, right,
                                {.unit = far.hamiltonian.bonds[opposite + 1].start});
    const TwoSiteProblem<Scalar> problem{
        near.hamiltonian,           bond,   near.environments[bond],
        space->complement_at(bond), beyond, space->energy()};
    result.push_back(
        recursion_of(residual.leak_layout().tensor(bond, leaks.data()), problem, steps, poll));
  }
  return result;
}

#define INSTANTIATE(S)                                                                            \
  template Recursion recursion_of(BlockTensor<S>, const TwoSiteProblem<S>&, int, const Poll&);    \
  template std::vector<Recursion> leak_energies(const std::shared_ptr<const TangentSpace<S>>&,    \
                                                const Sector&, const S*, const std::vector<int>&, \
                                                int, const Poll&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
