#include "tangent/leak_energies.hpp"

#include <utility>

#include "tangent/projected_hamiltonian.hpp"

namespace tanspec {
namespace {

constexpr double kExhausted = 1e-9;  // in units of the local energy

template <class Scalar>
Recursion recursion_at(const TangentSpace<Scalar>& space, int site, BlockTensor<Scalar> leak,
                       const BlockTensor<Scalar>& right, int steps, const Poll& poll) {
  Recursion result{{}, {leak.data.norm()}};
  if (!(result.couplings[0] > 0)) return result;
  const auto& [mirrored, basis, adjoints, environments] = space.side(kMirrored);
  const int opposite = space.length() - 2 - site;
  const auto beyond = advance(mirrored, opposite, environments[opposite], right, right,
                              {.unit = mirrored.bonds[opposite + 1].start});
  const auto& left = space.complement_at(site);
  auto ket = multiply(left, leak);  // [(a s), v']
  Contraction<Scalar> step(space.side(kPlain).hamiltonian, site,
                           space.side(kPlain).environments[site], ket);
  const auto& product = step.add_closing(beyond);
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
    result.diagonals.push_back(diagonal - space.energy());
    result.couplings.push_back(next.norm());
    if (result.couplings.back() < kExhausted) break;
    before = std::exchange(leak.data, std::move(next));
  }
  return result;
}

}  // namespace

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
    const auto right = mirror((*outside)[kMirrored].adjoints[space->length() - 2 - bond]);
    result.push_back(recursion_at(*space, bond, residual.leak_layout().tensor(bond, leaks.data()),
                                  right, steps, poll));
  }
  return result;
}

#define INSTANTIATE(S)                                                                            \
  template std::vector<Recursion> leak_energies(const std::shared_ptr<const TangentSpace<S>>&,    \
                                                const Sector&, const S*, const std::vector<int>&, \
                                                int, const Poll&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
