#include "network/mps.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

constexpr double kIsometryTolerance = 1e-8;

// Calls visit(C) with the state's tensor C[a, b] at each bond after the first.
template <class Scalar, class Visit>
void for_each_bond_tensor(const Bases<Scalar>& bases, Visit visit) {
  const int length = bases.left.length();
  auto bond = edge_tensor<Scalar>(bases.left.bond(0), bases.right.bond(length));
  for (int site = 0; site < length; ++site) {
    bond = project(bases.left.tensor(site), absorb(bond, bases.right, length - 1 - site));
    visit(bond);
  }
}

}  // namespace

template <class Scalar>
void Mps<Scalar>::push(const Site& site, BlockTensor<Scalar> tensor) {
  Fusion rows(bonds_.back(), site);
  if (rows.fused() != tensor.layout.rows()) {
    throw std::invalid_argument("a tensor does not fit the bond before it");
  }
  bonds_.push_back(tensor.domain());
  fusions_.push_back(std::move(rows));
  tensors_.push_back(std::move(tensor));
}

template <class Scalar>
std::vector<Site> Mps<Scalar>::sites() const {
  std::vector<Site> result;
  result.reserve(fusions_.size());
  for (const Fusion& rows : fusions_) result.push_back(rows.site());
  return result;
}

template <class Scalar>
Mps<Scalar> Mps<Scalar>::mirrored() const {
  Mps result(bonds_.back().dual());
  for (int site = length() - 1; site >= 0; --site) {
    result.push(fusions_[site].site(), mirror(tensors_[site], fusions_[site]));
  }
  return result;
}

template <class Scalar>
Mps<Scalar> Mps<Scalar>::canonical() const {
  Mps result(bonds_.front());
  auto remainder = identity<Scalar>(bonds_.front());
  for (int site = 0; site < length(); ++site) {
    auto centre = multiply_bond(remainder, fusions_[site].site(), tensors_[site]);
    const double norm = centre.data.stableNorm();
    if (!(norm > 0) || !std::isfinite(norm)) {
      throw std::invalid_argument("the state's norm is zero or not finite");
    }
    centre.data /= norm;
    auto isometry = site + 1 < length() ? column_basis(centre) : centre;
    remainder = project(isometry, centre);
    result.push(fusions_[site].site(), std::move(isometry));
  }
  return result;
}

template <class Scalar>
double entropy_of(const BlockTensor<Scalar>& bond) {
  const auto schmidt = singular_directions(bond);
  double entropy = 0;
  for (int sector = 0; sector < schmidt.space.size(); ++sector) {
    for (const double value : schmidt.sectors[sector].values) {
      const double weight = value * value;
      if (weight > 0) entropy -= weight * std::log(weight / (schmidt.space.spin(sector) + 1));
    }
  }
  return std::max(entropy, 0.0);
}

template <class Scalar>
std::vector<double> entanglement_entropy(const Bases<Scalar>& bases) {
  std::vector<double> entropies;
  for_each_bond_tensor(
      bases, [&](const BlockTensor<Scalar>& bond) { entropies.push_back(entropy_of(bond)); });
  entropies.pop_back();
  return entropies;
}

template <class Scalar>
void require_isometries(const Mps<Scalar>& basis) {
  for (int site = 0; site < basis.length(); ++site) {
    const auto& tensor = basis.tensor(site);
    const Vector<Scalar> error =
        project(tensor, tensor).data - identity<Scalar>(tensor.domain()).data;
    if (!(error.norm() < kIsometryTolerance)) {
      throw std::invalid_argument("a tensor of the state is not an isometry");
    }
  }
}

template <class Scalar>
void require_basis(const Mps<Scalar>& basis, const std::vector<Site>& sites) {
  if (basis.sites() != sites)
    throw std::invalid_argument("the state has other sites than the model");
  if (basis.bond(0).multiplets() != 1 || basis.bond(basis.length()).multiplets() != 1) {
    throw std::invalid_argument("the outer bonds of a state must hold one multiplet");
  }
  require_isometries(basis);
}

template <class Scalar>
void validate(const Bases<Scalar>& bases, const std::vector<Site>& sites) {
  require_basis(bases.left, sites);
  require_basis(bases.right, {sites.rbegin(), sites.rend()});
  const int length = count(sites);
  Scalar overlap = 0.0;
  if (bases.left.bond(0) == Space(Sector{}) && bases.right.bond(length) == Space(Sector{}) &&
      bases.left.bond(length) == bases.right.bond(0).dual()) {
    for_each_bond_tensor(bases,
                         [&](const BlockTensor<Scalar>& bond) { overlap = bond.data.sum(); });
  }
  if (!(std::abs(overlap - 1.0) < kIsometryTolerance)) {
    throw std::invalid_argument("the left and right bases do not hold the same state");
  }
}

#define INSTANTIATE(S)                                                  \
  template class Mps<S>;                                                \
  template std::vector<double> entanglement_entropy(const Bases<S>&);   \
  template double entropy_of(const BlockTensor<S>&);                    \
  template void require_isometries(const Mps<S>&);                      \
  template void require_basis(const Mps<S>&, const std::vector<Site>&); \
  template void validate(const Bases<S>&, const std::vector<Site>&);
TANSPEC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace tanspec
