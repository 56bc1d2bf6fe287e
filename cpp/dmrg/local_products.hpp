// Which products of a sweep may run in single precision.
//
// The first product at a site gives the residual. The others only shape a small correction from it,
// so their rounding shrinks with that residual. A site is `rough` while its residual is far above
// the rounding of the whole energy. Then the first product and the expansion need no more digits
// either. Environments, and so the energy that a sweep reports, always have all digits.
#pragma once

#include <cmath>
#include <limits>
#include <utility>

#include "network/contraction.hpp"

namespace tanspec {

// The products of one local solve.
template <class Scalar>
class LocalProducts {
 public:
  LocalProducts(Contraction<Scalar>& contraction, Index size, int most_products, bool seems_rough)
      : contraction_(contraction),
        size_(size),
        rounds_(size >= kLeastSize && most_products <= kMostProducts),
        seems_rough_(seems_rough && rounds_) {}

  // The first `in` is normalised.
  void operator()(const Scalar* in, Scalar* out) {
    if (!std::exchange(is_first_, false)) {
      contraction_.run(in, out, rounds_ ? Precision::rounded : Precision::full);
      return;
    }
    if (seems_rough_) {
      contraction_.run(in, out, Precision::rounded);
      clearance_ = clearance(in, out);
      if (clearance_ > kTrusted) return;
    }
    contraction_.run(in, out);
    if (rounds_) clearance_ = clearance(in, out);
  }

  // After the first product. The next site then seems rough as well.
  [[nodiscard]] bool is_rough() const { return clearance_ > kRough; }

 private:
  // Single precision pays only for large tensors. A long solve means a stiff problem.
  static constexpr Index kLeastSize = 4000;
  static constexpr int kMostProducts = 16;
  // A solve lowers the residual twenty times. The gap between the two spares repeated products.
  static constexpr double kTrusted = 40;
  static constexpr double kRough = 100;

  // The residual, in units of the error of a rounded product.
  double clearance(const Scalar* in, const Scalar* out) const {
    const Eigen::Map<const Vector<Scalar>> vector(in, size_);
    const Eigen::Map<const Vector<Scalar>> product(out, size_);
    const double energy = std::real(vector.dot(product));
    const double rounding = std::numeric_limits<float>::epsilon() * (1 + std::abs(energy));
    return (product - energy * vector).norm() / rounding;
  }

  Contraction<Scalar>& contraction_;
  Index size_;
  bool rounds_;
  bool seems_rough_;
  bool is_first_ = true;
  double clearance_ = 0;
};

}  // namespace tanspec
