#include "uniform/momentum_source.hpp"

#include <stdexcept>
#include <utility>

#include "symmetry/recoupling.hpp"
#include "tensor/isometries.hpp"

namespace tanspec {
namespace {

constexpr double kFaintest = 1e-6;  // of an amplitude; no spectrum misses its square

// [[a b]^0 w] = sum [a [w b]^inner], for C[a, b] and the multiplet w of the operator.
Environment<Complex> entry_environment(const UniformBases<Complex>& bases,
                                       const WindowOperator& op) {
  const auto centre = bases.centre(kPlain, 0);
  const Layout& layout = centre.layout;
  const Sector& total = op.mpo.sector();
  Environment<Complex> entry({op.mpo.bonds.front(), layout.rows(), layout.cols(), total});
  entry.flat().setZero();
  for (const auto& own : layout.blocks()) {
    const int spin = layout.rows().spin(own.row);
    for (const auto& block : entry.layout.blocks(0, own.col)) {
      if (block.bra != own.row) continue;
      const int swaps = (spin + total.twice_spin - block.inner_spin) / 2;
      const int string = op.has_string ? layout.rows().sector(own.row).parity : 0;
      const double overlap =
          recoupling(spin, spin, total.twice_spin, total.twice_spin, 0, block.inner_spin);
      entry.block(block, own.col) =
          ((swaps + string) % 2 == 0 ? overlap : -overlap) * centre.row(own.row);
    }
  }
  return entry;
}

// By the number of sites, from the end of the window, that they cover.
std::vector<Environment<Complex>> right_environments(const Mps<Complex>& right, const Mpo& op,
                                                     int sites) {
  const Mpo mirrored = op.mirrored();
  std::vector<Environment<Complex>> environments;
  environments.push_back(first_environment<Complex>(mirrored, right.bond(0)));
  for (int site = 0; site < sites; ++site)
    push_environment(environments, mirrored, right.tensor(site % right.length()), "");
  return environments;
}

// The bond tensor after the window. `tensors` gain the operator's part at each site within it.
Tensor through_window(const MomentumSpace& space, const WindowOperator& op, Tensors* tensors,
                      const Poll& poll) {
  const int sites = op.mpo.length();
  auto rights =
      right_environments(space.basis(kMirrored), op.mpo, tensors != nullptr ? sites - 1 : 0);
  auto left = entry_environment(space.bases(), op);
  for (int site = 0; site < sites; ++site) {
    if (poll) poll();
    Contraction<Complex> step(op.mpo, site, left, space.basis(kMirrored));
    auto& next = step.add_bra(space.basis(kPlain).tensor(site % space.length()));
    const Tensor* closed =
        tensors != nullptr ? &step.add_closing(rights[sites - 1 - site]) : nullptr;
    step.run();
    if (closed != nullptr) (*tensors)[site % space.length()].data += closed->data;
    left = std::move(next);
  }
  return channel_of(left, 0);
}

}  // namespace

Source<Complex> project_source(const MomentumSpace& space, const WindowOperator& op,
                               double tolerance, const Poll& poll) {
  const Sector& total = op.mpo.sector();
  const VectorLayout layout = space.layout(total);
  Source<Complex> source{Vector<Complex>::Zero(layout.size())};
  Tensors tensors = space.unpacked(layout, source.vector.data());
  Tensor after = through_window(space, op, &tensors, poll);
  if (const auto fixed = space.fixed_point(kPlain, total, 0))
    source.elastic = fixed->data.dot(after.data);
  space.carry_on(std::move(after), *space.transfer(kPlain, total), tolerance, tensors);
  for (int site = 0; site < space.length(); ++site) {
    source.vector.segment(layout.offset(site), layout.site(site).size()) =
        project(space.complement_at(site), tensors[site]).data;
  }
  return source;
}

std::vector<Complex> correlations(const MomentumSpace& space, const WindowOperator& bra,
                                  const WindowOperator& ket, int cells, const Poll& poll) {
  const auto before =
      close_bond(entry_environment(space.bases(), bra),
                 right_environments(space.basis(kMirrored), bra.mpo, bra.mpo.length()).back());
  auto carried = through_window(space, ket, nullptr, poll);
  Transfer<Complex> transfer(space.basis(kPlain), space.basis(kMirrored), ket.mpo.sector());
  std::vector<Complex> values;
  for (int cell = 0; cell < cells; ++cell) {
    if (poll) poll();
    values.push_back(before.data.dot(carried.data));
    carried = transfer(carried);
  }
  return values;
}

// What leaves the left basis while a term is still open becomes part of that basis.
void widen_for(UniformBases<Complex>& bases, const WindowOperator& op, int limit,
               const Poll& poll) {
  Mps<Complex>& near = bases.sides[kPlain];
  auto left = entry_environment(bases, op);
  for (int index = 0; index + 1 < op.mpo.length(); ++index) {
    if (poll) poll();
    const int site = index % bases.length();
    const auto carry = [&](const Tensor& bra) {
      Contraction<Complex> step(op.mpo, index, left, bases.sides[kMirrored]);
      auto& next = step.add_bra(bra, {.unread = op.mpo.bonds[index + 1].done});
      step.run();
      return std::move(next);
    };
    const auto whole = flatten(carry(identity<Complex>(near.rows(site).fused())));
    const auto unused = complement(near.tensor(site));
    const auto added = select(singular_directions(project(unused, whole)), limit + 1,
                              kFaintest * whole.data.norm());
    Tensors tensors;
    for (int each = 0; each < bases.length(); ++each) tensors.push_back(near.tensor(each));
    tensors[site] = join(tensors[site], multiply(unused, added));
    if (tensors[site].domain().multiplets() > limit) {
      throw std::length_error("the operator is too wide for the bases of an infinite state");
    }
    left = carry(tensors[site]);
    near = closed_cell(near, tensors);
  }
}

}  // namespace tanspec
