#include "network/step_terms.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numeric>

#include "symmetry/recoupling.hpp"

namespace tanspec {
namespace {

// Below this a product of recoupling coefficients is an accidental zero.
constexpr double kNegligible = 1e-15;

// Adds a term of the newest product, merging those that differ only in a summed spin.
void add_term(std::vector<Term>& terms, const Term& term) {
  for (auto known = terms.rbegin(); known != terms.rend() && known->product == term.product;
       ++known) {
    if (known->channel == term.channel && known->inner_spin == term.inner_spin &&
        known->place.fused == term.place.fused && known->place.part == term.place.part) {
      known->coefficient += term.coefficient;
      return;
    }
  }
  terms.push_back(term);
}

}  // namespace

TermFinder::TermFinder(const SiteStep& step)
    : step_(step),
      site_(step.mpo->sites[step.site]),
      ins_(step.mpo->bonds[step.site].channels),
      outs_(step.mpo->bonds[step.site + 1].channels),
      entries_(step.mpo->entries[step.site]),
      first_entry_(ins_.size() * site_.size() + 1) {
  for (const MpoEntry& entry : entries_) ++first_entry_[entry.in * site_.size() + entry.ket];
  std::partial_sum(first_entry_.begin(), first_entry_.end(), first_entry_.begin());
  for (const MpoEntry& entry : step.mpo->entries[step.site]) {
    entries_[--first_entry_[entry.in * site_.size() + entry.ket]] = entry;
  }
}

std::span<const MpoEntry> TermFinder::entries(int channel, int ket) const {
  const int pair = channel * count(site_) + ket;
  return {entries_.begin() + first_entry_[pair], entries_.begin() + first_entry_[pair + 1]};
}

void TermFinder::find(const Columns& columns, StepTerms& found) const {
  found.products.clear();
  found.terms.clear();
  if (step_.carry) find_carry(*step_.carry, columns, found);
  if (step_.centre) find_centre(*step_.centre, columns, found);
}

// [[[a' w]^a s]^c b] -> [[a' [w s]^t]^c b] -> [[[a' s']^c' w']^c b] -> [c' [w' b]^inner]
void TermFinder::find_centre(const SiteStep::Centre& centre, const Columns& columns,
                             StepTerms& found) const {
  const EnvironmentLayout& environment = *centre.environment.layout;
  const Fusion& kets = *centre.rows;
  const int total = step_.total.twice_spin;
  const int b = step_.right->spin(columns.sector);

  const auto add_product = [&](const Expression& product, int channel, int bra,
                               const Fusion::Part& part, int c) {
    const int a_bra = environment.bra().spin(bra);
    const int a = kets.bond().spin(part.bond);
    for (const MpoEntry& entry : entries(channel, part.local)) {
      const int t = entry.twice_spin;
      const int w_out = outs_[entry.out].twice_spin;
      const double opened =
          recoupling(a_bra, ins_[channel].twice_spin, site_[part.local].twice_spin, c, a, t);
      if (opened == 0) continue;
      for (const auto& place : step_.rows->places(bra, entry.bra)) {
        const int c_bra = step_.rows->fused().spin(place.fused);
        const double fused =
            opened * recoupling(a_bra, site_[entry.bra].twice_spin, w_out, c, c_bra, t);
        if (fused == 0) continue;
        const int most = std::min(w_out + b, c_bra + total);
        for (int inner = std::max(std::abs(w_out - b), std::abs(c_bra - total)); inner <= most;
             inner += 2) {
          const double weight = fused * recoupling(c_bra, w_out, b, total, c, inner);
          if (std::abs(weight) < kNegligible) continue;
          add_term(found.terms,
                   {count(found.products), true, entry.out, inner, place, weight * entry.value});
        }
      }
    }
    found.products.push_back(product);
  };

  for_each_fusion(step_.right->sector(columns.sector).dual(), step_.total, [&](const Sector& c) {
    const int row = kets.fused().find(c);
    const auto* block = centre.tensor.layout->find(row, columns.sector);
    if (block == nullptr) return;
    for (const auto& part : kets.parts(row)) {
      const Sector& a = kets.bond().sector(part.bond);
      const Operand ket = centre.tensor.block(*block).at(part.offset, columns.first);
      const int right = environment.right().find(a.dual());
      for (int channel = 0; channel < count(ins_); ++channel) {
        if (channel == environment.unit()) {
          add_product({Operation::copy, {part.dim, columns.count}, ket}, channel, part.bond, part,
                      c.twice_spin);
        }
        for (const auto& left : environment.blocks(channel, right)) {
          const Shape shape{environment.bra().dim(left.bra), columns.count, part.dim};
          add_product({Operation::product, shape, centre.environment.block(left), ket}, channel,
                      left.bra, part, c.twice_spin);
        }
      }
    }
  });
}

// [a' [w [s b]^r]^old] -> [a' [[w s]^t b]^old] -> [a' [s' [w' b]^inner]^old] -> [[a' s']^c' inner]
void TermFinder::find_carry(const SiteStep::Carry& carry, const Columns& columns,
                            StepTerms& found) const {
  const EnvironmentLayout& environment = *carry.environment.layout;
  const Layout& adjoint = *carry.adjoint.layout;
  const int total = step_.total.twice_spin;
  const int b = step_.right->spin(columns.sector);

  const auto add_terms = [&](const EnvironmentLayout::Block& left, int channel, int local, int r) {
    const int a_bra = environment.bra().spin(left.bra);
    const int old = left.inner_spin;
    for (const MpoEntry& entry : entries(channel, local)) {
      const int t = entry.twice_spin;
      const int s_bra = site_[entry.bra].twice_spin;
      const int w_out = outs_[entry.out].twice_spin;
      const double opened =
          recoupling(ins_[channel].twice_spin, site_[local].twice_spin, b, old, t, r);
      for (int inner = std::abs(w_out - b); opened != 0 && inner <= w_out + b; inner += 2) {
        const double moved = opened * recoupling(s_bra, w_out, b, old, t, inner);
        for (const auto& place : step_.rows->places(left.bra, entry.bra)) {
          const int c_bra = step_.rows->fused().spin(place.fused);
          const double weight = moved * recoupling(a_bra, s_bra, inner, total, c_bra, old);
          if (std::abs(weight) < kNegligible) continue;
          add_term(found.terms,
                   {count(found.products), false, entry.out, inner, place, weight * entry.value});
        }
      }
    }
  };

  for (int local = 0; local < count(site_); ++local) {
    for (const auto& place : carry.rows->places(columns.sector, local)) {
      const Sector& r = carry.rows->fused().sector(place.fused);
      const auto* block = adjoint.find(adjoint.rows().find(r.dual()), place.fused);
      if (block == nullptr) continue;
      const Operand ket = carry.adjoint.block(*block).at(0, place.offset + columns.first);
      const int right = environment.right().find(r);
      for (int channel = 0; channel < count(ins_); ++channel) {
        for (const auto& left : environment.blocks(channel, right)) {
          add_terms(left, channel, local, r.twice_spin);
          const Shape shape{environment.bra().dim(left.bra), columns.count, block->rows};
          found.products.push_back({Operation::product, shape, carry.environment.block(left), ket});
        }
      }
    }
  }
}

}  // namespace tanspec
