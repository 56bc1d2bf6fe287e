// The matrix products that make up the half-open tensor Y of a step, with their recoupling.
#pragma once

#include <span>
#include <vector>

#include "network/site_step.hpp"

namespace tanspec {

// Some of the columns of one sector b.
struct Columns {
  int sector;
  int first;
  int count;
};

// Adds `coefficient` times a product to the rows `place` of  Y [c' [w' b]^inner ]^total.
struct Term {
  int product;
  bool from_centre;
  int channel;
  int inner_spin;
  Fusion::Place place;
  Complex coefficient;
};

struct StepTerms {
  std::vector<Expression> products;
  std::vector<Term> terms;  // ordered by product
};

class TermFinder {
 public:
  explicit TermFinder(const SiteStep& step);
  // Replaces what `found` holds, and keeps its memory.
  void find(const Columns& columns, StepTerms& found) const;

 private:
  void find_centre(const SiteStep::Centre& centre, const Columns& columns, StepTerms& found) const;
  void find_carry(const SiteStep::Carry& carry, const Columns& columns, StepTerms& found) const;
  [[nodiscard]] std::span<const MpoEntry> entries(int channel, int ket) const;

  const SiteStep& step_;
  const Site& site_;
  const std::vector<Sector>& ins_;
  const std::vector<Sector>& outs_;
  std::vector<MpoEntry> entries_;
  std::vector<int> first_entry_;  // by (in, ket)
};

}  // namespace tanspec
