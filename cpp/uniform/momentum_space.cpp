#include "uniform/momentum_space.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

constexpr double kEnvironmentTolerance = 1e-9;
constexpr double kWorstResidual = 1e-3;

void require_converged(double residual, double tolerance) {
  if (residual <= std::max(tolerance, kWorstResidual)) return;
  throw std::domain_error(
      "the state has a long-range order at this momentum that its period does not show; find a "
      "ground state again with another seed, or raise the temperature of a thermal one");
}

}  // namespace

Mps<Complex> twisted(const Mps<Complex>& cell, double angle) {
  Mps<Complex> result(cell.bond(0));
  for (int site = 0; site < cell.length(); ++site) {
    auto tensor = cell.tensor(site);
    tensor.data *= std::polar(1.0, angle);
    result.push(cell.rows(site).site(), std::move(tensor));
  }
  return result;
}

MomentumSpace::MomentumSpace(CellMpo hamiltonian, UniformBases<Complex> bases, double phase,
                             const Tensor& order)
    : hamiltonian_(std::move(hamiltonian)), bases_(std::move(bases)), twist_(phase / length()) {
  if (basis(kPlain).sites() != hamiltonian_.side(kPlain).sites) {
    throw std::invalid_argument("the state has other sites than the model");
  }
  // The tensors of the mirrored chain are complex conjugates.
  bases_.sides[kMirrored] = twisted(basis(kMirrored), twist_);
  const double cost = 1e4 * static_cast<double>(basis(kPlain).tensor(0).data.size() * length());
  parallel_for(2, cost, [&](int side) {
    environments_[side] = cell_environments(hamiltonian_.side(side), reach(), basis(side),
                                            bases_.centre(side, 0), kEnvironmentTolerance);
    require_converged(environments_[side].residual, kEnvironmentTolerance);
  });
  for (int site = 0; site < length(); ++site)
    complements_.push_back(complement(basis(kPlain).tensor(site)));
  if (order.data.size() == 0) return;
  orders_.push_back(resized(order, basis(kPlain).bond(0), basis(kMirrored).bond(0)));
  for (int site = 0; site + 1 < length(); ++site) {
    orders_.push_back(project(basis(kPlain).tensor(site),
                              absorb(orders_.back(), basis(kMirrored), length() - 1 - site)));
  }
}

std::optional<Tensor> MomentumSpace::fixed_point(int side, const Sector& total, int bond) const {
  if (total == Sector{}) return bases_.centre(side, bond);
  if (orders_.empty() || total != orders_.front().layout.total()) return std::nullopt;
  return side == kPlain ? orders_[wrapped(bond, length())]
                        : mirror(orders_[wrapped(-bond, length())]);
}

double MomentumSpace::local_energy(int site, const Environment<Complex>& right) const {
  const auto centre = multiply(basis(kPlain).tensor(site), bases_.centre(kPlain, site + 1));
  Contraction<Complex> product(hamiltonian(kPlain), site, environments(kPlain)[site], centre);
  const auto& result = product.add_closing(right);
  product.run();
  return std::real(centre.data.dot(result.data));
}

VectorLayout MomentumSpace::layout(const Sector& total) const {
  VectorLayout result;
  for (int site = 0; site < length(); ++site) {
    result.push(
        Layout(complements_[site].domain(), basis(kMirrored).bond(length() - 1 - site), total));
  }
  return result;
}

Tensors MomentumSpace::unpacked(const VectorLayout& layout, const Complex* vector) const {
  Tensors tensors;
  for (int site = 0; site < length(); ++site)
    tensors.push_back(multiply(complements_[site], layout.tensor(site, vector)));
  return tensors;
}

Tensors MomentumSpace::mirrored(int side, const Tensors& tensors) const {
  Tensors result;
  for (int site = length() - 1; site >= 0; --site)
    result.push_back(mirror(tensors[site], basis(side).rows(site)));
  return result;
}

std::unique_ptr<Transfer<Complex>> MomentumSpace::transfer(int side, const Sector& total,
                                                           int first) const {
  auto result = std::make_unique<Transfer<Complex>>(basis(side), basis(1 - side), total, first);
  if (const auto fixed = fixed_point(side, total, first)) result->deflate(*fixed, *fixed);
  return result;
}

Tensor MomentumSpace::overlap_behind(int side, const Tensors& tensors, int first,
                                     Transfer<Complex>& transfer, double tolerance) const {
  Tensor overlap;
  for (int index = 0; index < length(); ++index) {
    const int site = wrapped(first + index, length());
    auto whole = tensors[site];
    if (index > 0) whole.data += absorb(overlap, basis(1 - side), length() - 1 - site).data;
    overlap = project(basis(side).tensor(site), whole);
  }
  require_converged(transfer.sum(overlap, tolerance), tolerance);
  return overlap;
}

void MomentumSpace::carry_on(Tensor entering, Transfer<Complex>& transfer, double tolerance,
                             Tensors& tensors) const {
  require_converged(transfer.sum(entering, tolerance), tolerance);
  for (int site = 0; site < length(); ++site) {
    const auto whole = absorb(entering, basis(kMirrored), length() - 1 - site);
    tensors[site].data += whole.data;
    if (site + 1 < length()) entering = project(basis(kPlain).tensor(site), whole);
  }
}

}  // namespace tanspec
